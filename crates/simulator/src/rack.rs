//! One battery: a pack, and the BMS that speaks for it.

use std::sync::Arc;
use std::time::Duration;

use codec::{
    Address, CanId, Direction, Field, Frame, Heard, Limits, Polling, Protocol, Scalar, Series,
    State, Values,
};

use crate::contactor::Contactor;
use crate::pack::{Pack, PackSpec};
use crate::report::{PROBES, Report, number};
use crate::stated::state;
use crate::swing::{Swing, hot_spell};

/// What a config says of a battery. Ratings are in V, A and Ah.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RackSpec {
    pub protocol: Arc<Protocol>,
    pub address: Address,
    pub rated_voltage: Option<f64>,
    pub rated_current: Option<f64>,
    pub rated_capacity: Option<f64>,
    pub limits: Limits,
    /// In V: where the charge of a cell ends. LFP's voltages are stretched to fit another chemistry's.
    pub full_cell: Option<f64>,
    /// It sends its current with the other sign.
    pub inverts_current: bool,
    /// Its source address, where `address` is an instance.
    pub source: Option<Address>,
    /// The messages that it sends, as indexes.
    pub messages: Vec<usize>,
}

impl RackSpec {
    /// A battery of the protocol's usual size, with its usual frames.
    pub fn new(protocol: Arc<Protocol>, address: Address) -> Self {
        let messages = protocol.messages().iter().enumerate();
        Self {
            messages: messages
                .filter(|(_, message)| !message.is_variant())
                .map(|(at, _)| at)
                .collect(),
            protocol,
            address,
            rated_voltage: None,
            rated_current: None,
            rated_capacity: None,
            limits: Limits::default(),
            full_cell: None,
            inverts_current: false,
            source: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Rack {
    pub(crate) spec: RackSpec,
    pub(crate) pack: Pack,
    /// It takes the place of the rack's own measurements.
    pub(crate) shown: Option<Pack>,
    /// `None` once somebody else drives the load.
    pub(crate) swing: Option<Swing>,
    /// In A, from a converter of its own.
    pub(crate) load: f64,
    /// What it reports in place of the truth.
    pub(crate) stated: Vec<(Field, f64)>,
    contactor: Contactor,
    is_silent: bool,
    series: [u16; 2],
    has_fault_state: bool,
    /// Counts its reports, and so numbers its fast packets.
    pub(crate) reports: u64,
}

impl Rack {
    pub(crate) fn new(spec: RackSpec, cells: u16, charge: f64) -> Self {
        let has_cells = spec.protocol.span(Field::Series(Series::CellVoltage, 1)).is_some();
        let mut rack = Self {
            pack: Pack::of(spec.pack(cells, charge)),
            shown: None,
            swing: None,
            load: 0.0,
            stated: Vec::new(),
            contactor: Contactor::new(&spec.protocol),
            is_silent: false,
            series: [
                spec.bound(Series::CellVoltage).max(if has_cells { cells } else { 0 }),
                spec.bound(Series::Temperature).max(PROBES),
            ],
            has_fault_state: false,
            reports: 0,
            spec,
        };
        rack.pack.set_closed(rack.contactor.is_closed);
        rack.has_fault_state = rack.carried(Scalar::State.into(), State::Fault.number()).is_ok();
        rack
    }

    pub(crate) fn resized_as(&self, new: Self) -> Self {
        let Self { spec, pack, series, has_fault_state, .. } = new;
        let mut pack = Pack::of(PackSpec { charge: self.pack.charge(), ..pack.spec() });
        pack.set_closed(self.contactor.is_closed);
        Self { spec, pack, series, has_fault_state, ..self.clone() }
    }

    pub fn pack(&self) -> &Pack {
        &self.pack
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent
    }

    /// Pulls its cable, or puts it back.
    pub fn set_silent(&mut self, is_silent: bool) {
        self.is_silent = is_silent;
        if is_silent {
            self.contactor.miss_frames();
            self.pack.set_closed(self.contactor.is_closed);
        }
    }

    /// Undoes [`Self::set`] and [`Self::set_silent`], and resets a trip of its own.
    pub fn clear(&mut self) {
        self.stated.clear();
        self.is_silent = false;
        self.pack.reset_trips();
    }

    /// In A, for charge and for discharge: the lower of its own limit and the config's.
    pub(crate) fn limits(&self) -> [f64; 2] {
        let values = self.pack.values();
        Direction::BOTH.map(|Direction { current_limit, .. }| {
            let configured = self.spec.limits.get(current_limit).unwrap_or(f64::MAX);
            number(&values, current_limit).min(configured) * f64::from(self.pack.conducts())
        })
    }

    /// Runs it on a converter of its own.
    pub(crate) fn advance(&mut self, now: Duration) {
        if self.shown.is_none() {
            let load =
                self.swing.as_ref().map_or(self.load, |swing| swing.load(self.limits(), now));
            crate::run_in_parallel(&mut [self.pack.awake_at(now)], load, now);
        }
    }

    /// The frames with which it responds to `frame`, which is `heard` to its protocol.
    pub(crate) fn hear(&mut self, frame: &Frame, heard: Heard, now: Duration) -> Vec<Frame> {
        let (protocol, address) = (self.spec.protocol.clone(), self.spec.address);
        if self.is_silent {
            return Vec::new();
        }
        for name in self.contactor.hear(&protocol, frame, address) {
            self.obey(&[&name], now);
        }
        self.pack.set_closed(self.contactor.is_closed);
        if let Heard::Query { address: asked, query } = heard {
            let answers = protocol.polling() != Polling::Unsolicited
                && asked.is_none_or(|asked| asked == address);
            return if answers {
                self.report(protocol.queries()[query].answers())
            } else {
                Vec::new()
            };
        }
        let commands = Vec::from_iter(
            protocol.commands_in(frame, address).filter(|command| !command.is_held()),
        );
        self.obey(&Vec::from_iter(commands.iter().map(|command| command.name())), now);
        let agrees = self.pack.conducts();
        commands
            .iter()
            .filter_map(|command| protocol.consent_frame(command, address, agrees))
            .collect()
    }

    /// What it sends in one cycle without being asked.
    pub(crate) fn broadcast(&mut self) -> Vec<Frame> {
        match self.spec.protocol.polling() {
            Polling::Unsolicited if !self.is_silent => self.report(&self.spec.messages.clone()),
            _ => Vec::new(),
        }
    }

    fn obey(&mut self, commands: &[&str], now: Duration) {
        if self.contactor.obey(commands) {
            self.pack.reset_trips();
        }
        self.pack.set_closed(self.contactor.is_closed);
        if let Some(swing) = &mut self.swing {
            swing.obey(commands, now);
        }
    }

    fn report(&mut self, messages: &[usize]) -> Vec<Frame> {
        self.reports = self.reports.wrapping_add(1);
        let (values, protocol) = (self.values(), &self.spec.protocol);
        let own = messages.iter().filter(|message| self.spec.messages.contains(message));
        let whole = own.map(|message| self.encode(*message, &values));
        whole.flat_map(|frames| protocol.all_on_the_wire(&frames, self.reports as u8)).collect()
    }

    /// A fast packet is one frame here.
    pub(crate) fn encode(&self, message: usize, values: &Values) -> Vec<Frame> {
        let RackSpec { protocol, address, source, .. } = &self.spec;
        let mut frames = protocol.encode(message, *address, values);
        if frames.is_empty() {
            frames = protocol.encode_zeros(message, *address);
        }
        let from_source = |frame: Frame| {
            let id = CanId::Extended(frame.id().number() & !0xFF | u32::from((*source)?));
            Frame::new(id, frame.kind(), frame.data())
        };
        let stamped = |frame| protocol.messages()[message].stamped(frame, self.reports);
        frames.into_iter().map(|frame| stamped(from_source(frame).unwrap_or(frame))).collect()
    }

    /// As they go into its frames.
    pub(crate) fn values(&self) -> Values {
        let is_faulty = self.pack.has_tripped() && self.has_fault_state;
        let spell = self.swing.as_ref().map(|_| hot_spell(self.spec.address, self.pack.time()));
        let report = Report {
            pack: &self.pack,
            stretch: self.spec.stretch(),
            charge_voltage: self.spec.charge_voltage(self.pack.spec().cells),
            series: self.series,
            hot_spell: spell.unwrap_or_default(),
            state: (is_faulty.then_some(State::Fault))
                .or((!self.contactor.is_closed).then_some(State::Sleep)),
            cycles: 312.0 + f64::from(self.spec.address),
        };
        let mut values = report.values();
        self.shown.iter().for_each(|pack| pack.overwrite(&mut values));
        self.stated.iter().for_each(|(field, value)| state(&mut values, *field, *value));
        for field in
            [Scalar::Current, Scalar::Power].into_iter().filter(|_| self.spec.inverts_current)
        {
            values.set(field, -number(&values, field));
        }
        values
    }
}
