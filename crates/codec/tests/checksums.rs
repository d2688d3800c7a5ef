//! Checksums in the frames that are sent and received.
#![cfg(test)]

use codec::dbc::{CycleSpec, Dbc, FrameSpec, MessageSpec};
use codec::*;

const FILE: &str = r#"
BO_ 256 Frame: 8 BMS
 SG_ Byte : 0|8@1+ (1,0) [0|0] "" PLC
 SG_ Count : 8|4@1+ (1,0) [0|0] "" PLC
 SG_ Half : 12|4@1+ (1,0) [0|0] "" PLC
 SG_ Data : 16|16@1+ (1,0) [0|0] "" PLC
"#;

/// The profiles' frames are those of the autosar-e2e package, and the sums are worked out by hand.
fn cases() -> [(&'static str, ChecksumKind, [&'static str; 2]); 8] {
    let profile_1 = |mode| ChecksumKind::Profile1 { data_id: 0x0123, mode };
    let sum = |init, xor_out| ChecksumKind::SumFrom { init, xor_out };
    let data_ids = std::array::from_fn(|place| place as u8 + 1);
    [
        ("Byte", profile_1(DataIdMode::Both), ["CE00", "9301"]),
        ("Byte", profile_1(DataIdMode::Alternating), ["CC00", "0001"]),
        ("Byte", profile_1(DataIdMode::Low), ["CC00", "9101"]),
        ("Byte", ChecksumKind::Profile2 { data_ids }, ["3600", "2301"]),
        ("Byte", sum(0xC0, 0), ["0600", "0701"]),
        ("Byte", sum(0, 0xFF), ["B900", "B801"]),
        ("Half", sum(2, 0), ["00C0", "00D1"]),
        ("Half", sum(1, 0xFF), ["0040", "0031"]),
    ]
}

fn frame(start: &str) -> Frame {
    Frame::parse(&format!("100#{start}123400000000")).unwrap()
}

fn request(signal: &str, kind: ChecksumKind, counter: Option<&str>) -> Result<Query, String> {
    let (mut dbc, mut cycle) = (Dbc::parse("dbc:a", FILE).unwrap(), CycleSpec::default());
    (cycle.counter, cycle.checksum) = (counter.map(Into::into), Some((signal.into(), kind)));
    let spec = FrameSpec { message: "Frame".into(), ..FrameSpec::default() };
    dbc.add_cyclic_request(&spec, false, &cycle).map_err(|error| error.message)?;
    Ok(dbc.finish(None, &[]).unwrap().queries()[0].clone())
}

#[test]
fn each_kind_is_sent() {
    for (signal, kind, right) in cases() {
        let request = request(signal, kind, Some("Count")).unwrap();
        assert_eq!(
            [0, 1].map(|count| request.stamped(frame("0000"), count)),
            right.map(frame),
            "{kind:?}"
        );
    }
}

#[test]
fn each_kind_is_checked_on_receipt() {
    for (signal, kind, right) in cases() {
        let (mut dbc, mut spec) = (Dbc::parse("dbc:a", FILE).unwrap(), MessageSpec::default());
        (spec.counter, spec.checksum) = (Some("Count".into()), Some((signal.into(), kind)));
        dbc.describe_message("Frame", &spec).unwrap();
        let protocol = dbc.finish(None, &[]).unwrap();
        for start in right {
            assert!(matches!(protocol.classify(&frame(start)), Heard::Answer { .. }), "{kind:?}");
            let damaged = Frame::parse(&format!("100#{start}123400000001")).unwrap();
            assert!(matches!(protocol.classify(&damaged), Heard::Rejected { .. }), "{kind:?}");
        }
    }
}

#[test]
fn profile_1_counts_to_14_and_profile_2_needs_a_counter() {
    let [(_, profile_1, _), _, _, (_, profile_2, _), ..] = cases();
    let counting = request("Byte", profile_1, Some("Count")).unwrap();
    assert_eq!(counting.stamped(frame("0000"), 15), frame("CE00"));
    assert!(request("Byte", profile_2, None).unwrap_err().contains("needs a `counter`"));
    assert!(request("Half", profile_1, None).unwrap_err().contains("a CRC needs a whole byte"));
}
