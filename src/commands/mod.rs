//! One file for each command.

mod check;
mod decode;
mod demo;
mod map;
mod read;
mod record;
mod remote;
mod run;
mod scan;
mod send;
mod sent_frames;
mod simulate;
mod status;

use clap::CommandFactory;

use crate::cli::{Cli, Command, MapCommand};
use crate::console::{Outcome, print};
use crate::logging;

pub(crate) fn dispatch(cli: Cli) -> Outcome {
    let is_gateway = matches!(cli.command, Command::Run { .. } | Command::Demo(_));
    logging::start(cli.log_format, cli.log_level, is_gateway);
    match cli.command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run { config } => run::run(config, cli.log_format),
        Command::Check { config } => check::run(&config),
        Command::Scan(arguments) => scan::run(&arguments),
        Command::Status { address } => status::run(&address),
        Command::Read { target, json } => read::run(&target, json),
        Command::Send { target, command } => send::run(&target, &command),
        Command::Record(arguments) => record::run(&arguments),
        Command::Decode(arguments) => decode::run(arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Map(MapCommand::Export(arguments)) => map::export(&arguments),
        Command::Map(MapCommand::New { protocol }) => map::new(&protocol),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "bmsgate", &mut script);
            print(String::from_utf8_lossy(&script))
        }
        Command::Man { folder } => Ok(clap_mangen::generate_to(Cli::command(), folder)?),
    }
}
