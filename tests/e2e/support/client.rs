//! A Modbus TCP client. An `Err` is an exception code.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use super::{PATIENCE, until};

pub(crate) struct Client(TcpStream);

impl Client {
    pub(crate) fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    pub(crate) fn request(&mut self, unit: u8, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        self.send(unit, pdu);
        self.reply(unit, pdu[0])
    }

    pub(crate) fn send(&mut self, unit: u8, pdu: &[u8]) {
        self.0.write_all(&[&[0, 7, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat()).unwrap();
    }

    pub(crate) fn reply(&mut self, unit: u8, function: u8) -> Result<Vec<u8>, u8> {
        let mut header = [0; 7];
        self.0.read_exact(&mut header).unwrap();
        let mut reply = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut reply).unwrap();
        assert_eq!(
            (&header[..5], header[6], reply[0] & 0x7F),
            (&[0, 7, 0, 0, 0][..], unit, function)
        );
        if reply[0] == function { Ok(reply.split_off(1)) } else { Err(reply[1]) }
    }

    fn call(
        &mut self,
        unit: u8,
        function: u8,
        words: [u16; 2],
        rest: &[u8],
    ) -> Result<Vec<u8>, u8> {
        self.request(
            unit,
            &[&[function], words.map(u16::to_be_bytes).as_flattened(), rest].concat(),
        )
    }

    /// A bit comes as 0 or 1.
    pub(crate) fn read(
        &mut self,
        unit: u8,
        function: u8,
        address: u16,
        count: u16,
    ) -> Result<Vec<u16>, u8> {
        let data = self.call(unit, function, [address, count], &[])?.split_off(1);
        Ok(match function {
            1 | 2 => (0..count.into())
                .map(|bit: usize| (data[bit / 8] >> (bit % 8) & 1).into())
                .collect(),
            _ => data.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect(),
        })
    }

    pub(crate) fn input(&mut self, unit: u8, address: u16) -> Result<u16, u8> {
        Ok(self.read(unit, 4, address, 1)?[0])
    }

    pub(crate) fn coil(&mut self, unit: u8, address: u16) -> Result<(), u8> {
        self.call(unit, 5, [address, 0xFF00], &[]).map(drop)
    }

    /// The first six coils, from the lowest bit.
    pub(crate) fn coils(&mut self, unit: u8, bits: u8) -> Result<(), u8> {
        self.call(unit, 15, [0, 6], &[1, bits]).map(drop)
    }

    pub(crate) fn write_register(&mut self, unit: u8, address: u16, value: u16) -> Result<(), u8> {
        self.call(unit, 6, [address, value], &[]).map(drop)
    }

    #[track_caller]
    pub(crate) fn await_input(&mut self, unit: u8, address: u16, expected: Result<u16, u8>) {
        let what = format!("{expected:?} in register {address} of unit {unit}");
        until(&what, || self.input(unit, address) == expected);
    }

    #[track_caller]
    pub(crate) fn await_online(&mut self, unit: u8) {
        self.await_input(unit, 900, Ok(1));
    }

    /// Lets the gateway poll a few more times.
    #[track_caller]
    pub(crate) fn await_polls(&mut self, unit: u8, polls: u16) {
        let first = self.input(unit, 902).unwrap();
        until("more polls", || self.input(unit, 902).unwrap() >= first + polls);
    }
}
