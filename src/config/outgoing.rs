//! A DBC bus's `requests`, `commands` and `setpoints`.

use std::time::Duration;

use codec::dbc::{CycleSpec, Dbc, FrameSpec};
use register_map::CONTROLLER_HEARTBEAT;
use user_files::{Mapping, Node};

use super::dbc_values::{at, signal_values};
use super::signals;
use super::stamps::{checksum, counter};

const FRAME_KEYS: [&str; 6] = ["message", "id", "extended", "data", "signals", "remote"];

pub(super) fn read(bus: &Mapping<'_>, dbc: &mut Dbc) {
    if bus.read("unused_bits", |node| node.choice(&[("zeros", false), ("ones", true)]))
        == Some(true)
    {
        dbc.send_ones();
    }
    let errors = bus.node.report().error_count();
    for node in bus.items("requests") {
        request(node, dbc);
    }
    // Whatever a faulty request would carry is not at fault itself.
    let has_requests = bus.node.report().error_count() == errors;
    for (name, node) in bus.read("commands", Node::pairs).unwrap_or_default() {
        command(name, node, has_requests, dbc);
    }
    for (name, node) in
        bus.read("setpoints", Node::pairs).filter(|_| has_requests).into_iter().flatten()
    {
        setpoint(name, node, dbc);
    }
}

fn request(node: Node<'_>, dbc: &mut Dbc) -> Option<()> {
    let (spec, keys) = frame(node, &["broadcast", "every", "counter", "checksum"], dbc)?;
    let Some(keys) = keys else { return at(node, dbc.add_request(&spec, false)) };
    let periods = Duration::from_millis(10)..=Duration::from_secs(3600);
    let mut cycle = CycleSpec::default();
    cycle.every = keys.read("every", |node| node.duration(periods));
    (cycle.counter, cycle.counter_max) =
        keys.read("counter", counter).map_or((None, None), |(name, max)| (Some(name), max));
    cycle.checksum = keys.read("checksum", checksum);
    let broadcast = keys.read("broadcast", Node::flag).unwrap_or_default();
    at(node, dbc.add_cyclic_request(&spec, broadcast, &cycle))
}

fn command(name: Node<'_>, node: Node<'_>, has_requests: bool, dbc: &mut Dbc) -> Option<()> {
    let (name, framed) = name.name().zip(frame(node, &["dangerous", "hold"], dbc))?;
    let (name, (spec, keys)) = (name.to_lowercase(), framed);
    let [dangerous, hold] = ["dangerous", "hold"].map(|key| keys.as_ref()?.read(key, Node::flag));
    let dangerous = dangerous.unwrap_or_default();
    if hold == Some(true) && has_requests {
        return at(node, dbc.add_held_command(&name, &spec, dangerous));
    }
    at(node, dbc.add_command(&name, &spec, dangerous))?;
    if hold.is_none() && dbc.is_undone(&name) {
        node.warn(
            format!("the next frame of the request {} would undo {name}", spec.message),
            "set `hold: true` to keep it in those frames, or `hold: false` if one frame is enough",
        );
    }
    Some(())
}

fn setpoint(name: Node<'_>, node: Node<'_>, dbc: &mut Dbc) -> Option<()> {
    let keys = node.mapping(&["signal", "min", "max"])?;
    let [min, max] = ["min", "max"].map(|key| keys.require(key)?.number());
    let (signal, own_name, min, max) = (keys.require("signal")?, name.name()?, min?, max?);
    if own_name.eq_ignore_ascii_case(CONTROLLER_HEARTBEAT) {
        name.error(format!("{CONTROLLER_HEARTBEAT} is the gateway's own"), "choose another name")
    } else if min > max {
        node.error("min is above max", "they are probably swapped")
    } else {
        at(signal, dbc.add_setpoint(&own_name.to_lowercase(), signal.text()?, min..=max))
    }
}

/// A frame to send, and its keys unless it is given by a message's name alone.
fn frame<'a>(
    node: Node<'a>,
    more: &[&'static str],
    dbc: &mut Dbc,
) -> Option<(FrameSpec, Option<Mapping<'a>>)> {
    if !node.is_mapping() {
        return Some((
            FrameSpec { message: node.text()?.to_owned(), ..FrameSpec::default() },
            None,
        ));
    }
    let keys = node.mapping(&[&FRAME_KEYS[..], more].concat())?;
    let signals = keys.read("signals", signal_values).unwrap_or_default();
    let remote = keys.read("remote", Node::flag).unwrap_or_default();
    let message = match keys.get("id") {
        Some(id) => {
            keys.refuse(&["message"], "beside `id`");
            // A remote frame has no bytes, and a held command takes those of its request.
            let is_held = keys.read("hold", Node::flag) == Some(true);
            let data = match keys.get("data") {
                None if remote => Vec::new(),
                None if is_held => {
                    return Some((
                        FrameSpec { message: id.text()?.to_owned(), signals, remote },
                        Some(keys),
                    ));
                }
                _ if remote || is_held => {
                    keys.refuse(
                        &["data"],
                        "beside `remote`, or with `hold`, which changes `signals` in a request",
                    );
                    return None;
                }
                _ => bytes(keys.require("data")?)?,
            };
            at(id, dbc.frame_name(signals::id(&keys)?, &data))?
        }
        None => {
            keys.refuse(&["data", "extended"], "without `id`");
            keys.require("message")?.text()?.to_owned()
        }
    };
    Some((FrameSpec { message, signals, remote }, Some(keys)))
}

/// Pairs of hex digits, which spaces may part.
fn bytes(node: Node<'_>) -> Option<Vec<u8>> {
    let digit = |digit: &u8| char::from(*digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair.first()?)? << 4 | digit(pair.get(1)?)?) as u8);
    let words = node.text()?.split_whitespace().map(|word| word.trim_start_matches("0x"));
    let bytes: Option<_> = words.flat_map(|word| word.as_bytes().chunks(2)).map(byte).collect();
    bytes.or_else(|| {
        node.error("data must be pairs of hex digits", "write it as in `data: \"01 00 FF\"`")
    })
}
