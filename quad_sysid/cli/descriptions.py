"""What each subcommand's --help says: a line for the list, a description, and an example."""

HELP = {
    "check": (
        "say on the bench whether an autopilot and its link will do",
        "Connects to a disarmed PX4, and lists its firmware, the link's rate, where the motors "
        "are, the rotor positions, the logging, and the failsafe and override settings. It ends "
        "with 'ready' or with what to change, and changes no parameter.",
        "check /dev/ttyACM0",
    ),
    "identify": (
        "fit a model to logs of one vehicle",
        "Finds the motor lag, thrust curve, inertia and yaw torque in one or more flights, and "
        "says which values a controller may use. A ULog with real rotor positions needs only "
        "--mass. Any other log needs a vehicle file, which `init` writes.",
        "identify flight.ulg --mass 2.064 --json model.json --report fit.html",
    ),
    "inspect": (
        "say whether a log will do, and what it holds",
        "Says whether a log will give a model, and if not, why. Then it lists the time in flight, "
        "how much each axis was moved, and the rates and gaps of the data. It needs no mass.",
        "inspect flight.ulg",
    ),
    "init": (
        "write a commented vehicle file",
        "Writes the file that gives the mass and the rotor positions. It takes the rotors from a "
        "ULog or a Crazyflie's log, or from a frame type and the length of its arms.",
        "init --frame quad_x --arm 0.246 --mass 2.064 --output vehicle.yaml",
    ),
    "validate": (
        "score a saved model on another flight",
        "Predicts another flight with a saved result, and says whether what a controller gets "
        "from that result still holds.",
        "validate model.json another_flight.ulg",
    ),
    "export": (
        "write a result in another program's format",
        "Writes the usable values of a saved result for a simulator, a controller or PX4. It "
        "refuses if a value that the format needs is not usable.",
        "export model.json --format ros --output model.yaml",
    ),
    "tune": (
        "propose PX4's rate and attitude gains",
        "Shows PX4's present rate loop beside a proposed one, and writes the proposed gains for "
        "QGroundControl, with a second file that restores those flown. It writes nothing to the "
        "vehicle, and has been tried only in simulation.",
        "tune flight.ulg --output gains.params",
    ),
    "simulate": (
        "write a sample flight",
        "Writes a flight of a simulated X500 that weighs 2.064 kg, to try the other commands on.",
        "simulate flight.ulg",
    ),
    "serve": (
        "serve the local web page",
        "Serves a page on this computer where you can drop a log, fit it, and download the result.",
        "serve --port 8765",
    ),
}
