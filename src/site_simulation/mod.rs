//! Whole sites, drawn from a seed, on the gateway's real wiring and a paused clock.
//!
//! Racks send frames, the gateway serves Modbus, and a controller obeys the registers. The checkers
//! in [`check`] know the racks' true state, and use nothing of `battery-rules`.
//!
//! `SITES=0..10000` runs other seeds than the fixed ones, and `SITES=17` one site.

mod changes;
mod check;
mod contactor;
mod controller;
mod converter;
mod dbc_rack;
mod frames;
mod makes;
mod outbox;
mod plan;
mod plc;
mod rack;
mod run;
mod table_rack;
mod trips;
mod troubles;
mod wire;

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use self::check::Coverage;
use crate::history::locked;

const FIXED_SEEDS: Range<u64> = 0..150;
const FAILURES_SHOWN: usize = 3;
/// Charge, and discharge. Every pair in here has this order.
const DIRECTIONS: [&str; 2] = ["charge", "discharge"];

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SITES") else { return FIXED_SEEDS };
    let number = |text: &str| text.parse().expect("SITES is a seed, or a range such as 0..10000");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn every_site_is_safe_live_truly_recorded_and_quiet_on_the_wire() {
    let seeds = seeds();
    let next = AtomicU64::new(seeds.start);
    let (failures, coverage) = (Mutex::new(Vec::new()), Mutex::new(Coverage::default()));
    let work = || {
        let taken = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for seed in taken.take_while(|seed| *seed < seeds.end) {
            match std::panic::catch_unwind(|| run::site(seed)) {
                Ok(Ok(own)) => locked(&coverage).add(&own),
                Ok(Err(story)) => locked(&failures).push((seed, story)),
                Err(_) => locked(&failures).push((seed, "a panic; see above".to_owned())),
            }
        }
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(work))));

    let (mut failures, coverage) = (failures.into_inner().unwrap(), coverage.into_inner().unwrap());
    failures.sort();
    for (place, (seed, story)) in failures.iter().enumerate() {
        let shown = if place < FAILURES_SHOWN { story } else { story.lines().next().unwrap() };
        println!("SITES={seed}: {shown}");
    }
    println!("{coverage}");
    assert!(failures.is_empty(), "{} of the sites {seeds:?} failed", failures.len());
    if seeds == FIXED_SEEDS {
        assert_eq!(coverage.never_checked(), [""; 0], "no site has put these checks to the test");
    }
}
