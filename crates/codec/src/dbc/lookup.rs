//! What a parsed file says of each signal, by its name. The parser's own look-ups each search the
//! whole file.

use std::collections::HashMap;

use can_dbc::{
    ExtendedMultiplex, Message, MessageId, MultiplexIndicator, Signal, SignalExtendedValueType,
    ValDescription, ValueDescription,
};

/// The statements about one signal. Of two that say the same thing, the first counts.
#[derive(Default)]
pub(super) struct Statements<'a> {
    pub(super) value_table: Option<&'a [ValDescription]>,
    pub(super) value_type: Option<&'a SignalExtendedValueType>,
    pub(super) multiplexing: Vec<&'a ExtendedMultiplex>,
}

#[derive(Default)]
pub(super) struct FileLookup<'a>(HashMap<(u32, &'a str), Statements<'a>>);

impl<'a> FileLookup<'a> {
    pub(super) fn of(file: &'a can_dbc::Dbc) -> Self {
        let mut lookup = Self::default();
        for table in &file.value_descriptions {
            if let ValueDescription::Signal { message_id, name, value_descriptions } = table {
                lookup.entry(*message_id, name).value_table.get_or_insert(value_descriptions);
            }
        }
        for line in &file.signal_extended_value_type_list {
            let statements = lookup.entry(line.message_id, &line.signal_name);
            statements.value_type.get_or_insert(&line.signal_extended_value_type);
        }
        for line in &file.extended_multiplex {
            lookup.entry(line.message_id, &line.signal_name).multiplexing.push(line);
        }
        lookup
    }

    fn entry(&mut self, id: MessageId, signal: &'a str) -> &mut Statements<'a> {
        self.0.entry((id.raw(), signal)).or_default()
    }

    pub(super) fn message(&'a self, message: &'a Message) -> MessageLookup<'a> {
        let signals = message.signals.iter();
        let is_switch =
            |signal: &&Signal| signal.multiplexer_indicator == MultiplexIndicator::Multiplexor;
        MessageLookup {
            file: self,
            message,
            switches: signals.clone().filter(is_switch).collect(),
            // Of two signals with one name, the first counts.
            by_name: signals.rev().map(|signal| (signal.name.as_str(), signal)).collect(),
        }
    }
}

pub(super) struct MessageLookup<'a> {
    file: &'a FileLookup<'a>,
    pub(super) message: &'a Message,
    /// Its multiplexers that no other one selects.
    pub(super) switches: Vec<&'a Signal>,
    pub(super) by_name: HashMap<&'a str, &'a Signal>,
}

impl<'a> MessageLookup<'a> {
    pub(super) fn about(&self, signal: &'a Signal) -> &'a Statements<'a> {
        static NONE: Statements<'_> =
            Statements { value_table: None, value_type: None, multiplexing: Vec::new() };
        self.file.0.get(&(self.message.id.raw(), signal.name.as_str())).unwrap_or(&NONE)
    }
}
