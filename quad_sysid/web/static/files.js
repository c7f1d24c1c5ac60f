// Sorting chosen or dropped files into logs and vehicle files.

const BAG_STORAGE = /\.(mcap|db3)(\.zstd)?$/i;
const BAG_METADATA = "metadata.yaml";

/** The files of a file input, each with the path of its folder. */
export const chosenFiles = (input) =>
  [...input.files].map((file) => ({ file, folder: file.webkitRelativePath.replace(/\/[^/]*$/, "") }));

/** The same for a drop, with its folders opened. Call it before the drop event ends. */
export async function droppedFiles(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file");
  const found = items.map((item) => {
    const entry = item.webkitGetAsEntry();
    return entry?.isDirectory ? filesIn(entry) : { file: item.getAsFile(), folder: "" };
  });
  return (await Promise.all(found)).flat();
}

async function filesIn(directory) {
  const reader = directory.createReader();
  const found = [];
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return found;
    for (const entry of batch) {
      if (entry.isDirectory) {
        found.push(...(await filesIn(entry)));
      } else {
        const file = await new Promise((resolve, reject) => entry.file(resolve, reject));
        found.push({ file, folder: directory.fullPath });
      }
    }
  }
}

/** A folder's bag files make one log, as do loose ones with their metadata. */
export function sortFiles(found) {
  const logs = [];
  const vehicles = [];
  for (const folder of new Set(found.map((entry) => entry.folder))) {
    const files = found
      .filter((entry) => entry.folder === folder && !entry.file.name.startsWith("."))
      .map((entry) => entry.file)
      .sort((a, b) => a.name.localeCompare(b.name));
    const storage = files.filter((file) => BAG_STORAGE.test(file.name));
    const metadata = files.filter((file) => file.name === BAG_METADATA);
    const bag = metadata.length || folder ? [...storage, ...metadata] : [];
    if (bag.length) logs.push({ name: folder.split("/").pop() || bag[0].name, files: bag, isBag: true });
    for (const file of files.filter((file) => !bag.includes(file))) {
      if (/\.ya?ml$/i.test(file.name)) vehicles.push(file);
      else logs.push({ name: file.name, files: [file], isBag: false });
    }
  }
  return { logs, vehicles };
}
