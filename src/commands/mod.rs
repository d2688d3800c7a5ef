//! One file for each command.

mod check;
mod decode;
mod demo;
mod map;
mod scan;
mod simulate;
mod status;

use std::path::PathBuf;

use clap::CommandFactory;

use crate::cli::{Cli, Command, LogFormat, MapCommand};
use crate::config::Config;
use crate::console::{Failure, Outcome, diagnosed, print};
use crate::logging;
use crate::service::{self, Listeners};

pub(crate) fn dispatch(cli: Cli) -> Outcome {
    logging::start(cli.log_format, cli.log_level);
    match cli.command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Run { config } => run(config, cli.log_format),
        Command::Check { config } => check::run(&config),
        Command::Scan(arguments) => scan::run(&arguments),
        Command::Status { address } => status::run(&address),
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

fn run(path: PathBuf, format: LogFormat) -> Outcome {
    let config = match diagnosed(|report| Config::load(&path, report)) {
        Ok((config, warnings)) => {
            logging::log_diagnostics(&warnings);
            config
        }
        Err(diagnostics) if format == LogFormat::Json => {
            logging::log_diagnostics(&diagnostics);
            return Err(Failure::Files(Vec::new()));
        }
        Err(diagnostics) => return Err(Failure::Files(diagnostics)),
    };
    let modbus = service::listen(config.listen)?;
    let http = config.http.as_ref().map(|http| service::listen(http.listen)).transpose()?;
    service::serve(config, Some(path), Listeners { modbus, http })
}
