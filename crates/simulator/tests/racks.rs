//! A rack under the load that swings by itself.
#![cfg(test)]

use std::time::Duration;

use codec::Scalar::{CellTemperatureMin, Current};
use simulator::{Plant, RackSpec};

#[test]
fn a_rack_of_a_high_rate_swings_within_its_limits_for_hours_and_stays_cool_and_half_full() {
    let mut spec = RackSpec::new(codec::built_in("pylontech-hv").unwrap(), 1);
    (spec.rated_current, spec.rated_capacity) = (Some(200.0), Some(50.0));
    spec.limits.charge_current = Some(150.0);
    let mut plant = Plant::default();
    plant.reconfigure(vec![spec]);
    let (mut lowest, mut highest) = (0.0_f64, 0.0_f64);
    for second in (0..4 * 3600).step_by(5) {
        plant.broadcast(0, Duration::from_secs(second));
        let values = plant.racks()[0].decoded();
        let current = values.number(Current).unwrap();
        (lowest, highest) = (lowest.min(current), highest.max(current));
        assert!(values.number(CellTemperatureMin).unwrap() < 35.0, "at {second} s");
    }
    assert!(
        (100.0..=150.0).contains(&highest) && (-150.0..=-100.0).contains(&lowest),
        "{lowest} {highest}"
    );
    assert!((0.3..0.8).contains(&plant.racks()[0].pack().charge()));
}
