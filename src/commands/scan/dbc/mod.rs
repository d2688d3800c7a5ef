//! `bmsgate scan --protocol dbc:FILE`: a config whose bindings the user confirms.

mod family;
mod guesses;
mod sender;
mod words;

use std::collections::BTreeSet;

use can_poller::transport::{self, Interface};
use codec::dbc::{Dbc, HeardIds};
use codec::{Frame, Heard, Protocol, Scalar};

use self::guesses::Guess;
use self::sender::Sender;
use super::proposal::{CONFIG_START, yaml_text};
use super::survey::Survey;
use crate::config::{dbc_file_in, dbc_from_argument};
use crate::console::Outcome;

pub(super) struct DbcFile {
    dbc: Dbc,
    /// With ids that match exactly, and nothing bound.
    protocol: Protocol,
    /// Absolute, since a config's paths are relative to wherever it is saved.
    path: String,
}

impl DbcFile {
    pub(super) fn open(argument: &str) -> Outcome<Self> {
        let typed = dbc_file_in(argument).unwrap_or_default();
        let path =
            std::path::absolute(typed).map_or(typed.into(), |path| path.display().to_string());
        let refusal = "--protocol takes dbc:FILE; without it, scan finds the built-in protocols";
        dbc_from_argument(argument, refusal, |dbc| {
            Ok(Self { protocol: dbc.clone().finish(None, &[])?, dbc, path })
        })
    }

    /// The summary and the config, if any message of the file was heard.
    pub(super) fn proposal(
        &self,
        interface: &Interface,
        survey: &Survey,
    ) -> Option<(String, String)> {
        let mut frames: Vec<_> = survey.frames.values().flatten().copied().collect();
        if let Ok(by_pgn) = self.dbc.clone().finish_as_j1939(None, &[]) {
            frames
                .extend(survey.long_messages.iter().flat_map(|(id, data)| by_pgn.pages(*id, data)));
        }
        let sources = self.source_addresses(&frames).into_iter().map(Some);
        let senders = [None].into_iter().chain(sources);
        let senders = senders.filter_map(|source| Sender::heard_in(&self.dbc, source, &frames));
        let mut found: Vec<_> = senders.map(|sender| (guesses::of(&sender), sender)).collect();
        // Of equals, the first stays in front: ids that match exactly.
        found.sort_by_key(|(guesses, _)| {
            let has_voltage = guesses.iter().any(|guess| guess.field == Scalar::Voltage.into());
            std::cmp::Reverse((has_voltage, guesses.len()))
        });
        let ((guesses, sender), others) = found.split_first()?;
        let from = sender.source.map(|source| format!(" from source address 0x{source:02X}"));
        let summary = format!(
            "heard {} of the file's {} messages{}; confirm the {} proposed bindings in the config",
            sender.messages_heard(),
            self.protocol.messages().len(),
            from.unwrap_or_default(),
            guesses.len()
        );
        let rivals = others.iter().filter(|(guesses, _)| !guesses.is_empty());
        let rivals = rivals.filter_map(|(_, other)| Some(format!("0x{:02X}", other.source?)));
        let bus = self.bus(interface, survey, sender, &Vec::from_iter(rivals), guesses);
        Some((summary, format!("{CONFIG_START}{bus}")))
    }

    /// The nodes that send a PGN of the file.
    fn source_addresses(&self, frames: &[Frame]) -> BTreeSet<u8> {
        let Ok(by_pgn) = self.dbc.clone().finish_as_j1939(None, &[]) else {
            return BTreeSet::new();
        };
        let source = |frame: &Frame| match by_pgn.classify(frame) {
            Heard::Answer { address, .. } => {
                by_pgn.addresses().contains(&address).then_some(address)
            }
            _ => None,
        };
        frames.iter().filter_map(source).collect()
    }

    fn bus(
        &self,
        interface: &Interface,
        survey: &Survey,
        sender: &Sender<'_>,
        other_sources: &[String],
        guesses: &[Guess],
    ) -> String {
        let [name, protocol] = [interface.to_string(), format!("dbc:{}", self.path)].map(yaml_text);
        let mut text = format!("  - interface: {name}\n    protocol: {protocol}\n");
        text.extend(survey.bitrate.map(|bitrate| format!("    bitrate: {bitrate}\n")));
        if let Interface::SocketCan(name) = interface
            && let Some(rate) = transport::inspect(name).and_then(|state| state.data_bitrate)
        {
            text += &format!("    data_bitrate: {rate}\n");
        }
        text += "    mode: listen                  # `requests` and `commands` need `poll`\n";
        text.extend(sender.source.map(|_| "    j1939: true\n"));
        text += "    # Guessed from names and units. Compare each value with the battery's own display, and
    # remove the # where it is right. Bind its protections, faults and switches yourself:
    # a condition that is not bound reads as clear.
    fields:\n";
        text.extend(guesses.iter().map(|guess| format!("      # {guess}\n")));
        text += "    batteries:\n";
        let address = sender.source.map(|source| format!("address: 0x{source:02X}, "));
        text += &format!("      - {{ {}unit: 1, name: battery-1 }}\n", address.unwrap_or_default());
        if sender.source.is_some() && !other_sources.is_empty() {
            text += &format!("      # Such signals also come from {}.\n", other_sources.join(", "));
        }
        text
    }

    /// `None` where no frame came at all.
    pub(super) fn nothing_found(
        &self,
        interface: &Interface,
        surveys: &[Survey],
    ) -> Option<String> {
        let (mut heard, survey) =
            (HeardIds::default(), surveys.iter().find(|survey| !survey.frames.is_empty())?);
        survey.frames.values().flatten().for_each(|frame| heard.add(frame));
        let all = Vec::from_iter(0..self.protocol.messages().len());
        Some(format!(
            "no message of {} on {interface}{}: {}\n  help: the wiring and bit rate work; check that the file is this battery's, and whether it speaks only when asked",
            self.protocol.name(),
            survey.at_rate(),
            heard.explain(&self.protocol, 0, &all, &[])
        ))
    }
}
