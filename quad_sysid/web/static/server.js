// Requests to the server. Every failure is an Error whose message is for the user.

export async function request(method, path, content) {
  const options = { method, body: content };
  if (content && !(content instanceof FormData)) {
    options.body = JSON.stringify(content);
    options.headers = { "Content-Type": "application/json" };
  }
  let response, answer;
  try {
    response = await fetch(`/api/${path}`, options);
    answer = await response.json();
  } catch {
    throw new Error("The server did not answer. Check that quad-sysid serve is still running.");
  }
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export async function uploadLog({ name, files, isBag }, namespace, columnsFile) {
  // The server refuses too, but a browser reads its answer only after sending everything.
  const limitBytes = (await request("GET", "limits")).max_upload_bytes;
  if (files.reduce((sum, file) => sum + file.size, 0) > limitBytes) {
    throw new Error(`${name}: larger than ${limitBytes / 2 ** 20} MiB. Use quad-sysid identify.`);
  }
  const form = new FormData();
  form.set("bag", isBag ? name : "");
  form.set("namespace", namespace);
  if (columnsFile) form.set("columns", columnsFile, columnsFile.name);
  for (const file of files) form.append("files", file, file.name);
  return request("POST", "logs", form);
}

export function uploadVehicle(file, fallbackMassKg) {
  const form = new FormData();
  form.set("file", file, file.name);
  form.set("mass_kg", fallbackMassKg ?? "");
  return request("POST", "vehicle", form);
}
