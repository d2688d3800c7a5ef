//! Requests, on TCP and on a serial line.

use std::sync::Arc;

use modbus_server::*;

/// Unit 1. Nobody may write to it.
struct ReadOnly;

impl Units for ReadOnly {
    fn read(&self, unit: u8, _: Table, address: u16, out: &mut [u8]) -> Result<(), Refusal> {
        assert!((2..=4000).contains(&out.len()) && usize::from(address) + out.len() / 2 <= 1 << 16);
        self.identity(unit).map(|_| out.fill(0xA5)).ok_or(Refusal::NO_SUCH_UNIT)
    }

    fn write(&self, write: Write) -> Writing {
        assert!(!write.permitted && (1..=1968).contains(&write.values.len()));
        Box::pin(std::future::ready(Err(Refusal::NOT_A_WRITER)))
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        let text = || "é".repeat(64);
        (unit == 1).then(|| Identity {
            product: "bmsgate",
            version: "0.1.0",
            model: text(),
            name: text(),
        })
    }

    fn writer_is_alive(&self) {
        panic!("there is no writer");
    }
}

fn messages(mut bytes: &[u8]) -> Vec<&[u8]> {
    let mut all = Vec::new();
    while let [_, _, 0, 0, high, low, ..] = *bytes
        && let length @ 2..=266 = usize::from(u16::from_be_bytes([high, low]))
        && let Some((one, rest)) = bytes.split_at_checked(6 + length)
    {
        all.push(one);
        bytes = rest;
    }
    all
}

/// Each request gets one answer of a legal size, in order, and no write succeeds.
pub fn modbus_tcp(input: &[u8]) {
    let mut output = Vec::new();
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let server = Server::new(Arc::new(ReadOnly), Policy::default());
        server.serve_stream(tokio::io::join(input, &mut output), ([127, 0, 0, 1], 1).into()).await;
    });
    let (requests, answers) = (messages(input), messages(&output));
    assert_eq!((requests.len(), answers.concat().len()), (answers.len(), output.len()));
    for (request, answer) in requests.into_iter().zip(answers) {
        assert_eq!(
            (&request[..4], request[6], request[7] | 0x80),
            (&answer[..4], answer[6], answer[7] | 0x80)
        );
        assert!(answer.len() <= 260 && ![5, 6, 15, 16, 23].contains(&answer[7]));
    }
}

fn sealed(frame: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    RtuFramer::default().seal(&mut frame);
    frame
}

/// No request is made up, and after any noise and a pause the next one is found.
pub fn modbus_rtu(input: &[u8]) {
    let (mut framer, mut line) = (RtuFramer::default(), Vec::new());
    let drain = |framer: &mut RtuFramer, line: &[u8]| {
        let requests: Vec<_> =
            std::iter::from_fn(|| framer.next_request(|unit| unit < 2)).collect();
        for request in &requests {
            let whole = sealed(request);
            assert!(request[0] == 1 && line.windows(whole.len()).any(|seen| seen == whole));
        }
        requests
    };
    // A piece's first byte says whether it gets a right CRC, and whether a pause follows.
    for (how, piece) in input.split(|byte| *byte == 0xFE).map(crate::setting) {
        let piece = if how & 1 == 1 && piece.len() > 1 { sealed(piece) } else { piece.to_vec() };
        for part in piece.chunks(1 + how / 4) {
            line.extend(part);
            framer.push(part);
            drain(&mut framer, &line);
        }
        if how & 2 == 2 {
            framer.pause();
            drain(&mut framer, &line);
        }
    }
    for _ in 0..2 {
        framer.pause();
        drain(&mut framer, &line);
    }
    let request = [1, 4, 0, 0, 0, 9];
    framer.push(&sealed(&request));
    assert_eq!(drain(&mut framer, &sealed(&request)), [request]);
}
