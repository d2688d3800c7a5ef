//! The `bmsgate` binary: command line, config, wiring and the status page.
//!
//! It knows no byte layout: those are in the crates.

mod background;
mod background_load;
mod cli;
mod commands;
mod config;
mod console;
mod export;
mod gateway;
mod history;
mod http;
mod json;
mod logging;
mod rehearsal;
mod service;
#[cfg(test)]
mod site_simulation;
mod state_dir;
mod tap;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let outcome = commands::dispatch(cli::Cli::parse());
    console::finish(outcome, logging::drained())
}
