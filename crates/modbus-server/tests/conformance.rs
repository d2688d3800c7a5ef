//! The server on loopback, with requests and answers as literal bytes.
#![cfg(test)]

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use modbus_server::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

/// Unit 1, in which each register holds its own address; so every bit but the first is set.
struct Counting;

impl Units for Counting {
    fn read(&self, unit: u8, _: Table, address: u16, out: &mut [u8]) -> Result<(), Refusal> {
        self.identity(unit).ok_or(Refusal::NO_SUCH_UNIT)?;
        out.chunks_mut(2)
            .zip(address..=u16::MAX)
            .for_each(|(pair, word)| pair.copy_from_slice(&word.to_be_bytes()));
        Ok(())
    }

    fn write(&self, write: Write) -> Writing {
        Box::pin(std::future::ready(if write.permitted {
            Ok(())
        } else {
            Err(Refusal::NOT_A_WRITER)
        }))
    }

    fn identity(&self, unit: u8) -> Option<Identity> {
        (unit == 1).then(|| Identity {
            product: "P",
            version: "1",
            model: "M".to_owned(),
            name: "N".to_owned(),
        })
    }

    fn writer_is_alive(&self) {}
}

fn list(entries: &[&str]) -> AccessList {
    let mut list = AccessList::default();
    entries.iter().for_each(|entry| list.add(entry).unwrap());
    list
}

fn writable() -> Policy {
    Policy { allow_writes: list(&["127.0.0.1"]), ..Policy::default() }
}

fn start_at(address: &str, policy: Policy) -> (Arc<Server>, u16) {
    let listener = TcpListener::from_std(bind(address.parse().unwrap()).unwrap()).unwrap();
    let (server, port) =
        (Server::new(Arc::new(Counting), policy), listener.local_addr().unwrap().port());
    tokio::spawn(server.clone().serve(listener));
    (server, port)
}

fn start(policy: Policy) -> (Arc<Server>, u16) {
    start_at("127.0.0.1:0", policy)
}

/// Connects from 127.0.0.`host`.
async fn connect(port: u16, host: u8) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    socket.bind(SocketAddr::new(IpAddr::from([127, 0, 0, host]), 0)).unwrap();
    let stream = socket.connect(SocketAddr::new(IpAddr::from([127, 0, 0, 1]), port)).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

fn bytes(hex: &str) -> Vec<u8> {
    let hex = hex.replace(' ', "");
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn framed(transaction: u16, pdu: &[u8]) -> Vec<u8> {
    [&transaction.to_be_bytes(), &[0, 0][..], &(pdu.len() as u16 + 1).to_be_bytes(), &[1], pdu]
        .concat()
}

/// The transaction id and the PDU; `None` if the server has closed the connection.
async fn receive(stream: &mut TcpStream) -> Option<(u16, Vec<u8>)> {
    let receiving = async {
        let mut header = [0; 7];
        stream.read_exact(&mut header).await.ok()?;
        let mut pdu = vec![0; usize::from(header[5]) - 1];
        stream.read_exact(&mut pdu).await.ok()?;
        Some((u16::from_be_bytes([header[0], header[1]]), pdu))
    };
    tokio::time::timeout(Duration::from_secs(20), receiving).await.expect("an answer or a close")
}

async fn ask(stream: &mut TcpStream, pdu: &[u8]) -> Option<Vec<u8>> {
    stream.write_all(&framed(7, pdu)).await.ok()?;
    receive(stream).await.map(|(_, pdu)| pdu)
}

async fn is_served(stream: &mut TcpStream) -> bool {
    ask(stream, &bytes("03 0005 0001")).await == Some(bytes("03 02 0005"))
}

async fn skip(duration: Duration) {
    tokio::time::pause();
    tokio::time::sleep(duration).await;
    tokio::time::resume();
}

#[tokio::test]
async fn each_request_gets_its_specified_answer_on_one_connection() {
    let mut stream = connect(start(writable()).1, 1).await;
    let too_many_registers = format!("10 0000 007C F8 {}", "0000".repeat(124));
    let too_many_coils = format!("0F 0000 07B1 F7 {}", "00".repeat(247));
    for (request, answer) in [
        ("01 0000 000A", "01 02 FE03"),
        ("02 0000 0001", "02 01 00"),
        ("04 FFFE 0002", "04 04 FFFE FFFF"),
        ("05 0001 FF00", "05 0001 FF00"),
        ("05 0001 0000", "05 0001 0000"),
        ("06 0002 1234", "06 0002 1234"),
        ("0F 0003 0009 02 FF01", "0F 0003 0009"),
        ("10 0004 0001 02 0001", "10 0004 0001"),
        ("01 0000 0000", "81 03"),
        ("02 0000 07D1", "82 03"),
        ("03 0000 007E", "83 03"),
        ("03 FFFF 007E", "83 03"),
        ("04 FFFF 0002", "84 02"),
        ("03 0000", "83 03"),
        ("03", "83 03"),
        ("03 0000 0001 00", "83 03"),
        ("05 0000 1234", "85 03"),
        ("06 0000 00", "86 03"),
        ("0F 0000 0100 01 FF", "8F 03"),
        ("0F 0000 0008 02 FF00", "8F 03"),
        ("0F FFFF 0002 01 03", "8F 02"),
        ("10 0000 0002 02 0000", "90 03"),
        ("10 0000 8001 02 0000", "90 03"),
        ("10 0000 0000 00", "90 03"),
        (&too_many_registers, "90 03"),
        (&too_many_coils, "8F 03"),
        ("00", "80 01"),
        ("11", "91 01"),
        ("17 0000 0001 0000 0001 02 0000", "97 01"),
        ("41 03 02", "C1 01"),
        ("83 02", "83 01"),
        ("2B 0D 00", "AB 01"),
        ("2B 0E 05 00", "AB 03"),
        ("2B 0E 04 03", "AB 02"),
        ("2B 0E 01 00", "2B 0E 01 82 00 00 03 000150 010150 020131"),
        ("2B 0E 02 05", "2B 0E 02 82 00 00 02 05014D 06014E"),
        ("2B 0E 04 02", "2B 0E 04 82 00 00 01 020131"),
    ] {
        assert_eq!(ask(&mut stream, &bytes(request)).await, Some(bytes(answer)), "{request}");
    }
}

#[tokio::test]
async fn requests_split_at_any_byte_or_packed_together_are_answered_in_order() {
    let mut stream = connect(start(writable()).1, 1).await;
    let exchanges = [
        ("03 0009 0001", "03 02 0009"),
        ("07", "87 01"),
        ("0F 0000 0100 01 FF", "8F 03"),
        ("05 0001 FF00", "05 0001 FF00"),
    ];
    let segment = |count: u16| -> Vec<u8> {
        (0..count).flat_map(|id| framed(id, &bytes(exchanges[usize::from(id) % 4].0))).collect()
    };
    for (count, split) in (1..segment(4).len()).map(|split| (4, split)).chain([(200, 0)]) {
        for part in <[&[u8]; 2]>::from(segment(count).split_at(split)) {
            stream.write_all(part).await.unwrap();
            tokio::task::yield_now().await;
        }
        for id in 0..count {
            assert_eq!(
                receive(&mut stream).await,
                Some((id, bytes(exchanges[usize::from(id) % 4].1)))
            );
        }
    }
}

#[tokio::test]
async fn random_requests_each_get_one_answer() {
    let mut stream = connect(start(writable()).1, 1).await;
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..10_000 {
        let function = [1, 2, 3, 4, 5, 6, 15, 16, 43, random.u8(..)][random.usize(..10)];
        let len = [4, 6, 7, random.usize(..261)][random.usize(..4)];
        let pdu: Vec<_> = [function]
            .into_iter()
            .chain((0..len).map(|_| [0, 0, 1, 2, 14, 255, random.u8(..)][random.usize(..7)]))
            .collect();
        let answer = ask(&mut stream, &pdu).await.unwrap();
        assert_eq!(answer[0] | 0x80, function | 0x80);
        accepted += usize::from(answer[0] < 0x80);
    }
    assert!(accepted > 300, "{accepted}");
}

#[tokio::test]
async fn a_frame_that_is_not_modbus_closes_only_its_own_connection() {
    let (_, port) = start(writable());
    let mut good = connect(port, 1).await;
    for junk in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        bytes("0001 0000 0000 01"),
        bytes("0001 0000 0001 01"),
        bytes("0001 0000 FFFF 01 03"),
    ] {
        let mut bad = connect(port, 1).await;
        bad.write_all(&junk).await.unwrap();
        assert_eq!(receive(&mut bad).await, None);
        assert!(is_served(&mut good).await);
    }
}

#[tokio::test]
async fn the_longest_idle_makes_room_and_writers_go_last() {
    let (_, port) = start(Policy { max_connections: 3, ..writable() });
    let mut clients = Vec::new();
    for host in [1, 2, 2] {
        clients.push(connect(port, host).await);
        assert!(is_served(clients.last_mut().unwrap()).await);
    }
    assert!(is_served(&mut clients[1]).await);
    clients.push(connect(port, 2).await);
    for (client, expected) in [(3, true), (2, false), (1, true), (0, true)] {
        assert_eq!(is_served(&mut clients[client]).await, expected, "client {client}");
    }
}

#[tokio::test]
async fn half_sent_requests_deaf_clients_and_idle_ones_time_out() {
    let (server, port) = start(writable());
    let (mut idle, mut half, deaf) =
        (connect(port, 1).await, connect(port, 1).await, connect(port, 1).await);
    half.write_all(&bytes("0001 0000 0006 01 03")).await.unwrap();
    let burst = framed(1, &bytes("03 0000 007D")).repeat(100);
    for _ in 0..300 {
        let _ = deaf.try_write(&burst);
        assert!(is_served(&mut idle).await);
    }
    let open = || server.clients().iter().filter(|client| client.is_open).count();
    assert_eq!(open(), 3);
    skip(Duration::from_secs(6)).await;
    assert_eq!((open(), receive(&mut half).await), (1, None));
    assert!(is_served(&mut idle).await);
    skip(Duration::from_secs(301)).await;
    assert_eq!(receive(&mut idle).await, None);
}

#[tokio::test]
async fn access_lists_hold_for_mapped_clients_and_follow_a_new_policy() {
    let policy = Policy { allow: Some(list(&["127.0.0.0/30"])), ..writable() };
    let (server, port) = start_at("[::ffff:127.0.0.1]:0", policy.clone());
    let (mut writer, mut reader) = (connect(port, 1).await, connect(port, 2).await);
    assert!(!is_served(&mut connect(port, 9).await).await);
    let (write, malformed) = (bytes("05 0000 FF00"), bytes("05 0000 1234"));
    assert_eq!(ask(&mut writer, &write).await, Some(write.clone()));
    assert_eq!(
        (ask(&mut reader, &write).await, ask(&mut reader, &malformed).await),
        (Some(bytes("85 01")), Some(bytes("85 01")))
    );
    assert_eq!(server.clients()[1].last_refused.as_ref().unwrap().refusal, Refusal::NOT_A_WRITER);

    server.set_policy(Policy { allow: Some(list(&["127.0.0.1"])), ..Policy::default() });
    assert_eq!(ask(&mut writer, &write).await, Some(bytes("85 01")));
    assert!(!is_served(&mut reader).await);
}

#[tokio::test]
async fn access_lists_hold_for_ipv6_clients() {
    for (allowed, expected) in [("::1", true), ("127.0.0.1", false)] {
        let (_, port) =
            start_at("[::1]:0", Policy { allow: Some(list(&[allowed])), ..Policy::default() });
        assert_eq!(
            is_served(&mut TcpStream::connect(("::1", port)).await.unwrap()).await,
            expected
        );
    }
}

#[tokio::test]
async fn tcp_keep_alive_is_on() {
    let (_, port) = start(writable());
    let mut stream = connect(port, 1).await;
    assert!(is_served(&mut stream).await);
    let ends = format!(":{port:04X} 0100007F:{:04X} ", stream.local_addr().unwrap().port());
    // The kernel lists timer 2 for keep-alive, once the answer is acknowledged.
    let has_timer = || {
        std::fs::read_to_string("/proc/net/tcp")
            .unwrap()
            .lines()
            .any(|line| line.contains(&ends) && line.contains(" 02:"))
    };
    stream.write_all(&[0]).await.unwrap();
    assert!((0..1000).any(|_| has_timer()));
}
