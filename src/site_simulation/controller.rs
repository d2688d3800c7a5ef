//! A Modbus client that reads each map as its manual page says.

use std::sync::Arc;

use modbus_server::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

/// What one map's registers tell a controller of one direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offer {
    pub(super) amperes: f64,
    /// The register's resolution.
    pub(super) step: f64,
    /// Where the map has a permission.
    pub(super) allowed: Option<bool>,
    /// Where the map has a power limit, and a number in it.
    pub(super) watts: Option<f64>,
    /// Where the map has a reason.
    pub(super) reason: Option<u16>,
}

impl Offer {
    fn of(raw: f64, step: f64) -> Self {
        Self { amperes: raw * step, step, allowed: None, watts: None, reason: None }
    }
}

pub(super) struct Client(DuplexStream);

impl Client {
    /// `host` is the last byte of its address. Only 1 may write.
    pub(super) fn connect(server: &Arc<Server>, host: u8) -> Self {
        let ((near, far), server) = (tokio::io::duplex(512), server.clone());
        tokio::spawn(async move { server.serve_stream(far, ([127, 0, 0, host], 1).into()).await });
        Self(near)
    }

    /// The error is the exception's code.
    pub(super) async fn request(&mut self, unit: u8, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        self.send(unit, pdu).await;
        self.reply().await
    }

    pub(super) async fn send(&mut self, unit: u8, pdu: &[u8]) {
        let request = [&[0, 1, 0, 0, 0, pdu.len() as u8 + 1, unit], pdu].concat();
        self.0.write_all(&request).await.unwrap();
    }

    pub(super) async fn reply(&mut self) -> Result<Vec<u8>, u8> {
        let mut header = [0; 7];
        self.0.read_exact(&mut header).await.unwrap();
        let mut reply = vec![0; usize::from(header[5]) - 1];
        self.0.read_exact(&mut reply).await.unwrap();
        if reply[0] < 0x80 { Ok(reply) } else { Err(reply[1]) }
    }

    async fn read(
        &mut self,
        unit: u8,
        first: u16,
        count: u8,
    ) -> Option<impl Fn(usize) -> u16 + use<>> {
        let [high, low] = first.to_be_bytes();
        let reply = self.request(unit, &[3, high, low, 0, count]).await.ok()?;
        Some(move |address: usize| {
            let at = 2 + 2 * (address - usize::from(first));
            u16::from_be_bytes([reply[at], reply[at + 1]])
        })
    }

    /// The coil of `wake`, and the heater's setpoint.
    pub(super) async fn read_back(&mut self, unit: u8) -> Option<(bool, u16)> {
        let coils = self.request(unit, &[1, 0, 0, 0, 1]).await.ok()?;
        Some((coils[2] == 1, self.read(unit, 2000, 1).await?(2000)))
    }

    /// `None` for an exception.
    pub(super) async fn offers(&mut self, unit: u8, map: &str) -> Option<[Offer; 2]> {
        Some(match map {
            "standard" | "heater.yaml" => {
                let at = self.read(unit, 10, 49).await?;
                [0, 1].map(|side| Offer {
                    allowed: Some(at(12 + side) != 0),
                    reason: Some(at(57 + side)),
                    ..Offer::of(at(10 + side).into(), 0.1)
                })
            }
            "sunspec" => {
                let at = self.read(unit, 40_074, 60).await?;
                let factor = |address| 10_f64.powi((at(address) as i16).into());
                [0, 1].map(|side| Offer {
                    watts: Some(at(40_074 + side))
                        .filter(|raw| *raw != 0xFFFF)
                        .map(|raw| f64::from(raw) * factor(40_124)),
                    ..Offer::of(at(40_115 + side).into(), factor(40_132))
                })
            }
            "own.yaml" => {
                let at = self.read(unit, 0, 4).await?;
                [0, 1].map(|side| Offer {
                    allowed: Some(at(2 + side) != 0),
                    ..Offer::of(at(side).into(), 0.1)
                })
            }
            "victron" => {
                let (limits, flags) =
                    (self.read(unit, 307, 2).await?, self.read(unit, 1297, 2).await?);
                [0, 1].map(|side| Offer {
                    allowed: Some(flags(1297 + side) != 0),
                    ..Offer::of(limits(307 + side).into(), 0.1)
                })
            }
            _ => {
                // Apart, since the map's `needs` may refuse the registers between them.
                let mut limits = [0.0; 2];
                for (limit, first) in limits.iter_mut().zip([0x110A, 0x110D]) {
                    let at = self.read(unit, first, 2).await?;
                    let [high, low] = [0, 1].map(|word| at(usize::from(first) + word));
                    *limit = f64::from(i32::from(high as i16) << 16 | i32::from(low));
                }
                let at = self.read(unit, 0x1138, 2).await?;
                [(limits[0], 0x1138), (-limits[1], 0x1139)].map(|(raw, forbidden)| Offer {
                    allowed: Some(at(forbidden) == 0),
                    ..Offer::of(raw, 0.01)
                })
            }
        })
    }
}
