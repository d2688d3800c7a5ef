//! Measures the release gateway beside its peers, and prints a table. Start it with `benches/run`.
//!
//! Servers run on one core and all that loads them on another. It asserts no time.

mod client;
mod decoding;
mod footprint;
mod gateway;
mod growth;
mod instructions;
mod jitter;
mod latency;
mod patterns;
mod process;
mod racks;
mod report;
mod serving;
mod socketcan;
mod tls;
mod worst_case;

use report::Report;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// In each round, every contender of a measure takes a turn.
const ROUNDS: usize = 7;

type Section = fn(&mut Report) -> Result;

const SECTIONS: [(&str, Section); 10] = [
    ("serving", serving::measure),
    ("patterns", patterns::measure),
    ("worst-case", worst_case::measure),
    ("jitter", jitter::measure),
    ("instructions", instructions::measure),
    ("growth", growth::measure),
    ("reload", worst_case::measure_reload),
    ("decoding", decoding::measure),
    ("footprint", footprint::measure),
    ("socketcan", socketcan::measure),
];

fn main() -> Result {
    if std::env::var_os("INSIDE_WITH_CAN").is_some() {
        return socketcan::measure_inside();
    }
    process::take_client_core()?;
    let only: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let mut report = Report::default();
    let before = process::total_and_stolen_ticks()?;
    for (name, measure) in SECTIONS {
        if only.is_empty() || only.iter().any(|wanted| wanted == name) {
            eprintln!("measuring: {name}");
            measure(&mut report)?;
        }
    }
    let after = process::total_and_stolen_ticks()?;
    let stolen = 100.0 * (after.1 - before.1) / (after.0 - before.0);
    println!(
        "{report}\nThe hypervisor took {stolen:.1} % of the CPU time. Above a few, run it again."
    );
    Ok(())
}
