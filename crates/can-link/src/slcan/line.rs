//! A frame as a line of slcan.

use codec::{CanId, Frame, FrameKind};

use crate::Event;

/// `None` for CAN FD, which slcan has no standard for.
pub(super) fn encode(frame: &Frame) -> Option<String> {
    let letter = match (frame.kind(), frame.id().is_extended()) {
        (FrameKind::Data, false) => 't',
        (FrameKind::Data, true) => 'T',
        (FrameKind::Remote, false) => 'r',
        (FrameKind::Remote, true) => 'R',
        (FrameKind::Fd, _) => return None,
    };
    let notation = frame.to_string();
    let data = &notation[notation.len() - 2 * frame.data().len()..];
    Some(format!("{letter}{}{}{data}\r", frame.id(), frame.data().len()))
}

/// `None` for a line that is not a frame, such as an acknowledgement.
pub(super) fn parse(line: &[u8]) -> Option<Event> {
    let (letter, rest) = line.split_first().filter(|(letter, _)| b"tTrR".contains(letter))?;
    let frame = || {
        let extended = letter.is_ascii_uppercase();
        let (id, rest) = rest.split_at_checked(if extended { 8 } else { 3 })?;
        let id = CanId::from_hex_bytes(id, extended)?;
        let (len, rest) = rest.split_first().filter(|(len, _)| (b'0'..=b'8').contains(len))?;
        let remote = letter.eq_ignore_ascii_case(&b'r');
        let (data, timestamp) =
            rest.split_at_checked(if remote { 0 } else { 2 * usize::from(len - b'0') })?;
        if !matches!(timestamp.len(), 0 | 4 | 8) || !timestamp.iter().all(u8::is_ascii_hexdigit) {
            return None;
        }
        Frame::from_hex(id, if remote { FrameKind::Remote } else { FrameKind::Data }, data)
    };
    Some(frame().map_or(Event::Error(None), Event::Frame))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_written_and_read_as_lines() {
        for (line, frame) in
            [("t10021133", "100#1133"), ("T000042000", "00004200#"), ("r1040", "104#R")]
        {
            let frame = Frame::parse(frame).unwrap();
            assert_eq!(encode(&frame).unwrap(), format!("{line}\r"));
            assert_eq!(parse(line.as_bytes()), Some(Event::Frame(frame)));
            assert_eq!(
                parse(format!("{line}4D67").as_bytes()),
                Some(Event::Frame(frame)),
                "with a timestamp"
            );
        }
    }

    #[test]
    fn damaged_lines_give_no_frame() {
        for line in ["t100211", "t1002113344", "t8001AA", "t10091122334455667788AA", "t+001AA", "T"]
        {
            assert_eq!(parse(line.as_bytes()), Some(Event::Error(None)), "{line}");
        }
        assert_eq!(parse(b"z"), None);
    }

    #[test]
    fn random_frames_round_trip_and_random_damage_never_panics() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let id = CanId::new(random.u32(..0x800) << (18 * random.u32(..2)), true).unwrap();
            let id = CanId::new(id.number(), random.bool()).unwrap_or(id);
            let data: Vec<_> = (0..random.usize(..=8)).map(|_| random.u8(..)).collect();
            let frame = Frame::new(id, FrameKind::Data, &data).unwrap();
            let mut line = encode(&frame).unwrap().trim_end().as_bytes().to_vec();
            assert_eq!(parse(&line), Some(Event::Frame(frame)));
            let at = random.usize(..line.len());
            line[at] = random.u8(..);
            parse(&line[..random.usize(at..=line.len())]);
        }
    }
}
