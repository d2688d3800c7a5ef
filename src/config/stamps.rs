//! The `counter` and the `checksum` of a request or a message.

use codec::{ChecksumKind, DataIdMode};
use user_files::{Mapping, Node};

const PARAMETERS: [&str; 7] =
    ["poly", "init", "xor_out", "reflected", "data_id", "data_id_mode", "data_ids"];

/// The parameters that a kind takes, and how it reads them.
type Kind = (&'static [&'static str], fn(&Mapping<'_>) -> Option<ChecksumKind>);

const KINDS: [(&str, Kind); 8] = [
    ("xor", (&[], |_| Some(ChecksumKind::Xor))),
    ("sum", (&["init", "xor_out"], |keys| Some(sum(keys, byte(keys, "xor_out"))))),
    ("inverted-sum", (&["init"], |keys| Some(sum(keys, 0xFF)))),
    ("crc8-sae-j1850", (&[], |_| Some(ChecksumKind::SAE_J1850))),
    ("crc8-autosar", (&[], |_| Some(ChecksumKind::AUTOSAR))),
    ("crc8", (&["poly", "init", "xor_out", "reflected"], crc8)),
    ("autosar-profile-1", (&["data_id", "data_id_mode"], profile_1)),
    ("autosar-profile-2", (&["data_ids"], profile_2)),
];

pub(super) fn counter(node: Node<'_>) -> Option<(String, Option<u64>)> {
    if !node.is_mapping() {
        return Some((node.text()?.to_owned(), None));
    }
    let keys = node.mapping(&["signal", "max"])?;
    let highest = keys.read("max", |node| node.integer(1..=u64::MAX));
    Some((keys.require("signal")?.text()?.to_owned(), highest))
}

pub(super) fn checksum(node: Node<'_>) -> Option<(String, ChecksumKind)> {
    let keys = node.mapping(&[&["signal", "kind"][..], &PARAMETERS].concat())?;
    let kind = keys.require("kind")?;
    let (taken, read) = kind.choice(&KINDS)?;
    let others = Vec::from_iter(PARAMETERS.into_iter().filter(|key| !taken.contains(key)));
    keys.refuse(&others, &format!("with `kind: {}`", kind.text()?));
    Some((keys.require("signal")?.text()?.to_owned(), read(&keys)?))
}

fn byte(keys: &Mapping<'_>, key: &str) -> u8 {
    keys.read(key, |node| node.integer(0..=u8::MAX)).unwrap_or_default()
}

fn sum(keys: &Mapping<'_>, xor_out: u8) -> ChecksumKind {
    ChecksumKind::SumFrom { init: byte(keys, "init"), xor_out }
}

fn crc8(keys: &Mapping<'_>) -> Option<ChecksumKind> {
    Some(ChecksumKind::Crc8 {
        poly: keys.require("poly")?.integer(1..=u8::MAX)?,
        init: byte(keys, "init"),
        xor_out: byte(keys, "xor_out"),
        reflected: keys.read("reflected", Node::flag).unwrap_or_default(),
    })
}

fn profile_1(keys: &Mapping<'_>) -> Option<ChecksumKind> {
    use DataIdMode::*;
    let modes = [("both", Both), ("low", Low), ("alternating", Alternating)];
    Some(ChecksumKind::Profile1 {
        data_id: keys.require("data_id")?.integer(0..=u16::MAX)?,
        mode: keys.read("data_id_mode", |node| node.choice(&modes)).unwrap_or(Both),
    })
}

fn profile_2(keys: &Mapping<'_>) -> Option<ChecksumKind> {
    let node = keys.require("data_ids")?;
    let listed = node.items().into_iter().map(|id| id.integer(0..=u8::MAX));
    match listed.collect::<Option<Vec<_>>>()?.try_into() {
        Ok(data_ids) => Some(ChecksumKind::Profile2 { data_ids }),
        Err(_) => node.error(
            "data_ids must be a list of 16 bytes",
            "give one for each value of the counter, from 0",
        ),
    }
}
