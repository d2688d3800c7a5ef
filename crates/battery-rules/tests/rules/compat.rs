//! `Derater` and `combine`, which only programs for earlier releases call.
#![allow(deprecated)]

use std::time::Duration;

use battery_rules::{BankRules, Derater, Derating, combine};

use crate::rack::*;

#[test]
fn values_that_were_judged_earlier_combine_by_the_same_rules() {
    let rules = BankRules { max_voltage_spread: None, ..LENIENT };
    for (frame, expected) in
        [(&*highest_cell(3640), "0 A: 3 cell_voltage_max"), (FORBIDS_CHARGE, "50 A: 1 battery")]
    {
        let mut racks = [(); 2].map(|()| Rack::derated());
        racks[0].answer(0, &[]);
        racks[1].answer(0, &[frame]);
        let values = combine(&racks.each_ref().map(|rack| Some(&rack.values)), rules);
        assert_eq!(served(&values)[0], expected);
    }
}

#[test]
fn a_derater_ramps_after_a_gap_and_misses_the_protections_that_its_decoder_misses() {
    const STACK: [&str; 6] = [
        "351#1402F401F401C201",
        "355#32006400",
        "356#50140000FA00",
        "359#0000000001504E",
        "35A#AAAAAAAAAAAAAAAA",
        "373#E40CE40C2A012A01",
    ];
    let (mut rack, mut derater) = (Rack::speaking("sma-lv", &STACK), Derater::default());
    let limits = codec::Limits { discharge_current: Some(40.0), ..Default::default() };
    let mut after = |derater: &mut Derater, second, changed: &[&str]| {
        let mut values = rack.answer(second, changed).decoder.compose(&Default::default()).values;
        derater.apply(&Derating::lfp(), &limits, &mut values, Duration::from_secs(second));
        served(&values)
    };
    assert_eq!(after(&mut derater, 0, &[]), ["50 A: 1 battery", "40 A: 2 config"]);
    derater.resume(Duration::from_secs(7));
    assert_eq!(after(&mut derater, 10, &[])[0], "5 A: 4 recovering");
    assert_eq!(after(&mut derater, 11, &["35A"]), ["0 A: 6 no protections"; 2]);
}

#[test]
fn a_derater_misses_the_protections_that_values_of_no_decoder_once_had() {
    let mut derater = Derater::default();
    let mut after = |has_protections: bool| {
        let mut values = codec::Values::default();
        values.set(codec::Scalar::ChargeCurrentLimit, 50.0);
        if has_protections {
            let short = codec::Field::Condition(codec::Word::Protection, codec::bit::SHORT_CIRCUIT);
            values.set_flag(short, false);
        }
        let no_curves = Derating { curves: Default::default(), ..Derating::lfp() };
        derater.apply(&no_curves, &Default::default(), &mut values, Duration::ZERO);
        served(&values)[0].clone()
    };
    let expected = ["50 A: 1 battery", "50 A: 1 battery", "0 A: 6 no protections"];
    assert_eq!([false, true, false].map(&mut after), expected);
}

#[test]
fn limits_that_the_decoder_has_applied_already_give_the_same_verdict() {
    for (amperes, expected) in [(20.0, "20 A: 2 config"), (0.0, "0 A: 2 config")] {
        let mut rack = Rack::new();
        rack.rules.limits.charge_current = Some(amperes);
        rack.adjustments.limits = rack.rules.limits;
        assert_eq!(rack.answer(0, &[]).served()[0], expected);
    }
}
