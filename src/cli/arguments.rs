//! The commands and their flags.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use clap_complete::Shell;

use crate::{Backend, Error, Options, Phantom, Preset, Result};

fn valued(name: &'static str, placeholder: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(placeholder).help(help)
}

fn path(name: &'static str, placeholder: &'static str, help: &'static str) -> Arg {
    valued(name, placeholder, help).value_parser(value_parser!(PathBuf))
}

fn whole(name: &'static str, placeholder: &'static str, help: &'static str) -> Arg {
    valued(name, placeholder, help).value_parser(value_parser!(usize))
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

fn input(placeholder: &'static str, help: &'static str) -> Arg {
    Arg::new("input").value_name(placeholder).help(help).required(true).value_parser(value_parser!(PathBuf))
}

fn output() -> Arg {
    path(
        "output",
        "FILE",
        "Where to write: .tif, .h5, .mrc, .nrrd, .ome.zarr, .npy, .png, or a folder of TIFF slices that ends in /",
    )
    .short('o')
    .required(true)
}

fn force() -> Arg {
    switch("force", "Replace a file that tomogrid did not write")
}

fn seed() -> Arg {
    valued("seed", "S", "The seed of the random numbers").value_parser(value_parser!(u64)).default_value("0")
}

fn preset() -> Arg {
    valued("preset", "paper-huber|paper-kl", "One of the paper's problems. A flag given beside it wins")
        .value_parser(str::parse::<Preset>)
        .help_heading("Problem")
}

fn settings() -> Arg {
    path(
        "settings",
        "FILE",
        "Take the settings of a report or a result, or those that the viewer saved. A flag given beside it wins",
    )
    .conflicts_with("preset")
}

/// The flags of the options in these groups, or with these names.
fn flags(wanted: &[&str]) -> Vec<Arg> {
    let defaults = Options::default().by_flag();
    let chosen = Options::FLAGS.iter().filter(|flag| wanted.contains(&flag.group) || wanted.contains(&flag.field));
    let arguments = chosen.map(|flag| {
        let name = flag.field.replace('_', "-");
        let default = defaults.get(&name).filter(|_| !flag.placeholder.is_empty());
        let default =
            default.map_or(String::new(), |value| format!(". Default: {}", value.to_string().trim_matches('"')));
        let argument = Arg::new(flag.field)
            .long(name)
            .help(format!("{}{default}", flag.help.trim()))
            .help_heading(flag.group)
            .value_parser(value_parser!(OsString));
        match flag.placeholder {
            // A report's settings say `--endpoint=false`.
            "" => argument.value_name("true|false").num_args(0..=1).require_equals(true).default_missing_value("true"),
            "PATH" => argument.value_name("PATH").allow_hyphen_values(true).action(ArgAction::Append),
            placeholder => argument.value_name(placeholder).allow_hyphen_values(true),
        }
    });
    arguments.collect()
}

pub(super) fn command() -> Command {
    let every_group = || flags(&["Scan", "Data", "Problem", "Solver", "Machine"]);
    let of_a_job = || every_group().into_iter().chain(flags(&["Result"])).chain([preset(), settings()]);
    let report = || path("report", "FILE", "Write the settings and the history of the run, as JSON");
    Command::new("tomogrid")
        .version(env!("CARGO_PKG_VERSION"))
        .about("CT reconstruction from few or noisy views, on any GPU or on the CPU")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args_override_self(true)
        .arg(switch("quiet", "Print only warnings and errors").short('q').global(true))
        .arg(switch("verbose", "Print every guess and choice").short('v').global(true))
        .subcommands([
            Command::new("reconstruct")
                .about("Reconstruct a scan, or several")
                .args([
                    input("INPUT", "The scan: a file, a folder, or a pattern in quotes such as \"scan/p_*.tif\"")
                        .action(ArgAction::Append),
                    output().long_help(
                        "Where to write: .tif, .h5, .mrc, .nrrd, .ome.zarr, .npy, .png, or a folder of TIFF slices that \
                         ends in /. For several scans, give a folder, or a path in which {name} stands for each",
                    ),
                    report(),
                ])
                .arg(path("residual", "FILE", "Write what the result leaves out of the data, as a volume. It should look like noise"))
                .arg(path("frames", "DIR", "Write a PNG of each iterate of the middle slice"))
                .arg(switch("strict", "Exit with 3 if tomogrid doubts the result. It is still written"))
                .arg(whole("tile", "K", "Run only this tile of the plan in --settings, counted from 0").requires("settings"))
                .arg(switch("resume", "Finish a job that was cut short"))
                .arg(switch("force", "Replace an unfinished job, the results that a folder holds, or a file that tomogrid did not write"))
                .args(of_a_job()),
            Command::new("plan")
                .about("Calibrate a scan and make every choice once, for jobs that each run one tile. Prints the number of tiles")
                .args([input("INPUT", "The scan"), output().help("The plan, as JSON").long_help(None), force()])
                .arg(whole("slices-per-tile", "N", "Default: a slab of a cone or of coupled slices, and else up to 16"))
                .args(of_a_job()),
            Command::new("view")
                .about("Look at a scan and steer its settings, or look at a result, in the browser")
                .arg(input("INPUT", "A scan or a result"))
                .arg(valued("port", "N", "The port on this computer. Default: any free one").value_parser(value_parser!(u16)))
                .arg(switch("no-browser", "Only print the address"))
                .args(of_a_job()),
            Command::new("info")
                .about("Say what a scan holds, how it would be read and what that needs, or how a result was made")
                .args([input("INPUT", "A scan or a result"), switch("json", "Print JSON")])
                .args(of_a_job()),
            Command::new("sweep")
                .about("Show one slice for several centres or weights, in one labelled picture")
                .arg(Arg::new("what").required(true).value_parser(["center", "lambda"]).help("What to vary"))
                .args([input("INPUT", "The scan"), output().help("The picture, a .png"), force()])
                .arg(whole("count", "N", "The number of pictures").default_value("9"))
                .arg(
                    valued("step", "X", "Bins, or units of sharpness, between them. Default: 1")
                        .value_parser(value_parser!(f64)),
                )
                .args(every_group()),
            Command::new("compare")
                .about("Run several solvers and backends on one problem, and write a table, plots and compare.json")
                .arg(input("INPUT", "The scan. Of a stack, the middle slice is solved"))
                .arg(path("out", "DIR", "Where the results go").short('o').required(true))
                .arg(
                    valued("solvers", "A,B", "Each may carry solver flags, as in multilevel:levels=2:kappa=0.3")
                        .value_delimiter(',')
                        .default_value("gd,lbfgs,algebraic,multilevel,auto"),
                )
                .arg(
                    valued("backends", "cpu,gpu", "Default: the CPU, and the GPU if it is hardware")
                        .value_delimiter(',')
                        .value_parser(str::parse::<Backend>),
                )
                .arg(
                    whole("at", "K,K", "The iterations to show, and the units of work to tabulate")
                        .value_delimiter(',')
                        .default_value("1,5,10,20,50"),
                )
                .arg(switch("force", "Replace the comparison that the folder already holds"))
                .args(every_group().into_iter().filter(|flag| !["solver", "backend"].contains(&flag.get_id().as_str())))
                .mut_arg("iterations", |iterations| iterations.help("The most iterations. Default: 200"))
                .arg(preset()),
            Command::new("demo")
                .about("Simulate a scan of the bone phantom and reconstruct it, with a picture of each iterate")
                .arg(path("out", "DIR", "Where the pictures go").default_value("demo-output"))
                .args([report(), force()])
                .args(flags(&["Problem", "Solver", "Machine"]))
                .mut_arg("size", |size| size.help("The width of the phantom. Default: 512"))
                .arg(preset()),
            Command::new("phantom")
                .about("Write a test object with values in [0, 1]")
                .arg(Arg::new("kind").value_name("shepp-logan|bone").required(true).value_parser(str::parse::<Phantom>))
                .args([
                    whole("size", "N", "Its width and height").required(true),
                    whole("slices", "Z", "Make a volume"),
                ])
                .args([seed(), output(), force()]),
            Command::new("project")
                .about("Simulate a scan: apply the projector A")
                .args([input("IMAGE", "An image or a volume"), output(), force()])
                .arg(whole("views", "V", "The number of views, unless --angles lists them"))
                .arg(whole("bins", "D", "The number of bins. Default: the image's width"))
                .arg(whole("detector-rows", "R", "The number of detector rows. Default: the number of slices"))
                .arg(
                    valued("photons", "I0", "Add the noise of this many photons per ray")
                        .value_parser(value_parser!(f64)),
                )
                .arg(seed())
                .args(flags(&["Scan", "order", "projector", "backend", "device", "threads", "memory_limit"])),
            Command::new("backproject")
                .about("Apply the transpose of A, unfiltered")
                .args([input("DATA", "Projection data"), output(), force()])
                .args(flags(&[
                    "Scan",
                    "order",
                    "size",
                    "thickness",
                    "slices",
                    "projector",
                    "backend",
                    "device",
                    "threads",
                    "memory_limit",
                ])),
            Command::new("devices")
                .about("List the GPU adapters, and which device --backend auto takes")
                .arg(switch("json", "Print JSON")),
            Command::new("selftest")
                .about("Check every kernel of a device against the CPU, and time FBP and the default on it")
                .arg(valued("seconds", "S", "About how long it may take").value_parser(value_parser!(u32)).default_value("60"))
                .arg(switch("json", "Print JSON"))
                .args(flags(&["backend", "device", "threads"])),
            Command::new("completions")
                .about("Print a script that completes commands and flags in a shell")
                .arg(Arg::new("shell").value_name("SHELL").required(true).value_parser(value_parser!(Shell))),
        ])
}

/// The stored settings, the preset or the defaults, changed by the flags that were given.
pub(super) fn options(matches: &ArgMatches) -> Result<Options> {
    let mut given = Vec::new();
    for flag in Options::FLAGS {
        let Ok(Some(values)) = matches.try_get_many::<OsString>(flag.field) else { continue };
        let (values, name) = (Vec::from_iter(values), flag.field.replace('_', "-"));
        let joined = if let [one] = values[..] { Ok(one.clone()) } else { std::env::join_paths(&values) };
        let joined = joined
            .map_err(|error| Error::input(format!("--{name} cannot take several such paths ({error}); rename them")))?;
        let refused = || Error::input(format!("--{name} {}: this is not UTF-8; rename it", joined.display()));
        given.push((flag.field, joined.to_str().ok_or_else(refused)?.to_owned()));
    }
    let given = Vec::from_iter(given.iter().map(|(name, text)| (*name, text.as_str())));
    if let Ok(Some(path)) = matches.try_get_one::<PathBuf>("settings") {
        return Options::from_file(path, &given);
    }
    let preset = matches.try_get_one::<Preset>("preset").ok().flatten();
    let mut options = preset.map_or_else(Options::default, |&preset| Options::preset(preset));
    given.iter().try_for_each(|(name, text)| options.set(name, text)).map(|()| options)
}

/// A flag that the parser requires, or gives a default.
pub(super) fn required<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> T {
    matches.get_one::<T>(name).expect("the parser supplies it").clone()
}
