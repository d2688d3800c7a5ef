//! The bank's rules in a closed loop: racks with physics, and a converter that takes all it is offered.
//!
//! `PLANTS=0..500` runs other seeds than the fixed ones, and prints the figures.
#![cfg(test)]

mod figures;
mod gateway;
mod physics;
mod plant;

use self::figures::Figures;

#[test]
fn banks_get_full_and_empty_with_no_rack_overloaded_and_little_held_back() {
    let seeds = std::env::var("PLANTS").unwrap_or_else(|_| "0..4".to_owned());
    let (first, end) = seeds.split_once("..").expect("PLANTS is a range such as 0..500");
    let (mut all, mut failures) = (Vec::new(), Vec::new());
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let figures = plant::cycle(seed);
        if !figures.are_good() {
            failures.push(format!("{seed}: {figures:.3?}"));
        }
        all.push(figures);
    }
    println!("{}", Figures::summary(&all));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
