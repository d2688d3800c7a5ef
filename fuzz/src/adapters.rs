//! Each adapter's stream of bytes.

use std::time::Duration;

use can_link::bytes::{Adapter, Canet, Slcan, Taken, Turn, UsbCanA};
use can_link::{Event, Wire};
use codec::{Frame, FrameKind};

/// The frames in `input`, and what the adapter wrote meanwhile. It never hoards bytes.
fn read(adapter: &mut impl Adapter, input: &[u8], piece: usize) -> (Vec<Frame>, Vec<u8>) {
    let (mut turn, mut pending, mut frames) = (Turn::default(), Vec::new(), Vec::new());
    for piece in input.chunks(piece).chain([&[][..]]) {
        adapter.tick(&mut turn);
        pending.extend_from_slice(piece);
        turn.now += Duration::from_millis(if piece.len() > 1 { 10 } else { 400 });
        turn.last_read = if piece.is_empty() { turn.last_read } else { turn.now };
        loop {
            match adapter.take(&pending, &mut turn) {
                Taken::Bytes(count, event) => {
                    pending.drain(..count);
                    frames.extend(event.and_then(|event| {
                        if let Event::Frame(frame) = event { Some(frame) } else { None }
                    }));
                }
                Taken::Nothing => break,
                Taken::Lost(_) => return (frames, turn.out),
            }
        }
        assert!(pending.len() <= 256);
    }
    (frames, turn.out)
}

/// No input makes it write a frame, and each frame that it reads survives being sent and read.
fn check<A: Adapter>(input: &[u8], new: impl Fn(Wire) -> A) -> (Wire, Vec<u8>) {
    let (how, input) = crate::setting(input);
    let wire = Wire { bitrate: 500_000, listen_only: how & 1 == 1 };
    let open = || new(Wire { listen_only: false, ..wire });
    let (frames, written) = read(&mut new(wire), input, 1 + how / 2);
    assert_eq!(read(&mut open(), &written, 128).0, []);
    for frame in frames.into_iter().filter(|frame| frame.kind() != FrameKind::Fd).take(4) {
        let (mut sender, mut turn) = (open(), Turn::default());
        for _ in 0..20 {
            turn.now += Duration::from_millis(100);
            sender.tick(&mut turn);
        }
        turn.out.clear();
        assert!(sender.send(&frame, &mut turn).is_ok());
        // A USB-CAN-A record that holds another could be two, and is dropped rather than guessed.
        let is_ambiguous = turn.out[0] == 0xAA
            && turn.out[1..].windows(2).any(|pair| matches!(pair, [0xAA, 0xC0..=0xFF]));
        let again = read(&mut sender, &turn.out, 128).0;
        assert!(again == [frame] || again.is_empty() && is_ambiguous);
    }
    (wire, written)
}

pub fn slcan(input: &[u8]) {
    let (wire, written) = check(input, |wire| Slcan::new(wire, Duration::from_millis(700)));
    // Listen-only, it opens only a CANable, and only once that is silent.
    let mut is_silent = false;
    for command in written.split(|byte| *byte == b'\r').filter(|_| wire.listen_only) {
        is_silent = command == b"M1" || is_silent && command != b"M0";
        assert!(command != b"O" || is_silent);
    }
}

pub fn usbcan_a(input: &[u8]) {
    check(input, UsbCanA::new);
}

pub fn canet(input: &[u8]) {
    check(input, |_| Canet::default());
}
