//! Which of a row's tests the decoder may leave out. Most rows have none, and an answer has dozens
//! of rows.

use crate::table::signal::{Decoded, Signal};
use crate::vocabulary::{Field, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Every test is made.
    General,
    /// A scalar's number or code that each 8-byte frame of its message has, whichever battery sends it.
    Scalar,
    /// The same for a condition of this word, which is clear while its bits are 0.
    Condition(Word),
}

impl Shape {
    pub(crate) fn of(row: &Signal) -> Self {
        // Every member is named, so that a new one cannot be overlooked here.
        #[rustfmt::skip]
        let Signal {
            bits, member, selectors, only_if, valid_if, guards, not_available,
            makers, other_scale, dialectal, meaning, plea,
            field: _, format: _, linear: _, optional: _, unavailable: _, blanks: _, concern: _, shape: _,
            highest_stated: _, is_reserved: _,
        } = row;
        let is_in_every_frame = bits.end() <= 8
            && member.is_none()
            && [selectors, only_if, valid_if].iter().all(|tests| tests.is_empty())
            && guards.is_empty()
            && not_available.is_none()
            && plea.is_none();
        let suits_every_battery = makers.is_empty() && other_scale.is_none() && !dialectal;
        match (row.field, row.decode(0)) {
            _ if !is_in_every_frame || !suits_every_battery || meaning.is_text() => Self::General,
            (Field::Condition(word, _), Decoded::Number(0.0)) => Self::Condition(word),
            (Field::Scalar(_), _) => Self::Scalar,
            _ => Self::General,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::time::Duration;

    use super::*;
    use crate::dbc::{Binding, Dbc};
    use crate::{Adjustments, Decoder, Expectation, Frame, FrameKind, Protocol, Vocabulary};

    fn with_every_test(protocol: &Protocol) -> Arc<Protocol> {
        let mut protocol = protocol.clone();
        let rows = protocol.messages.iter_mut().flat_map(|message| &mut message.signals);
        rows.for_each(|row| row.shape = Shape::General);
        protocol.messages.iter_mut().for_each(|message| message.is_plain = false);
        Arc::new(protocol)
    }

    fn from_a_file() -> Arc<Protocol> {
        let file = include_str!("../../../../docs/examples/orion.dbc");
        let mut dbc = Dbc::parse("orion", file).unwrap();
        for (field, signal) in [
            ("voltage", "Pack.Voltage"),
            ("charge_current_limit", "Limits.Charge"),
            ("fault.relay", "Faults.Flags"),
        ] {
            let binding = Binding { signal: signal.into(), ..Binding::default() };
            dbc.bind(Vocabulary::default().field(field).unwrap(), &binding).unwrap();
        }
        Arc::new(dbc.finish(None, &[]).unwrap())
    }

    /// Few patterns, so that frames repeat. Among them are zeros, ones and frames that end early.
    fn some_bytes(random: &mut fastrand::Rng) -> Vec<u8> {
        let mut pattern = fastrand::Rng::with_seed(random.u64(..4));
        let mut bytes: Vec<_> = (0..8).map(|_| pattern.u8(..) >> pattern.u8(..8)).collect();
        match random.u8(..10) {
            0 => bytes.fill(0),
            1 => bytes.fill(0xFF),
            2 => bytes.truncate(random.usize(1..8)),
            _ => {}
        }
        bytes
    }

    #[test]
    fn leaving_tests_out_changes_no_value_and_no_age() {
        let mut random = fastrand::Rng::with_seed(26);
        for protocol in crate::built_in_protocols().iter().chain([&from_a_file()]) {
            let mut both = [protocol.clone(), with_every_test(protocol)].map(Decoder::new);
            for now in (10..1500).map(Duration::from_secs) {
                let index = random.usize(..protocol.messages.len());
                let id = protocol.messages[index].id;
                let frame = Frame::new(id, FrameKind::Data, &some_bytes(&mut random)).unwrap();
                let step = random.u8(..100);
                let [quick, thorough] = both.each_mut().map(|decoder| {
                    match step {
                        0 => decoder.forget(),
                        1..4 => decoder.expire(now - Duration::from_secs(10)),
                        4..8 => _ = decoder.stop_missing(index),
                        8..20 => decoder.accept_bad_news(index, &frame, now),
                        20..23 => decoder.watch_start_up(index, &frame),
                        23 => _ = decoder.expect(index, Expectation::Without),
                        24..27 => _ = decoder.expect(index, Expectation::Required),
                        27 => _ = decoder.reject(index),
                        _ => decoder.accept(index, &frame, now),
                    }
                    let oldest = decoder.expire_message(index, None);
                    let slots = Vec::from_iter(decoder.slots.iter().map(|slot| {
                        (slot.content, slot.received, slot.stop.zip(Some(slot.is_stop_by_zeros)))
                    }));
                    (oldest, slots, format!("{:?}", decoder.report(&Adjustments::default())))
                });
                assert!(quick == thorough, "{} at {now:?}", protocol.name());
            }
        }
    }
}
