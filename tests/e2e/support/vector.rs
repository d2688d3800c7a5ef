//! A test vector: a log, and the values that it must give.

use std::collections::HashMap;

use serde_json::Value;

use super::{Adapter, Battery};

pub(crate) const FAMILY: [&str; 2] = ["pylontech-lv", "sma-lv"];

#[derive(Clone)]
pub(crate) struct Vector {
    pub(crate) log: String,
    pub(crate) protocol: String,
    pub(crate) batteries: Vec<Value>,
}

impl Vector {
    /// Those of the 48 V family come twice, once for each protocol that must read them.
    pub(crate) fn all() -> Vec<Self> {
        let files =
            std::fs::read_dir(format!("{}/tests/vectors", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        let mut all = Vec::new();
        for vector in names.filter_map(|name| Some(Self::load(name.strip_suffix(".json")?))) {
            match FAMILY.contains(&vector.protocol.as_str()) {
                true => all.extend(
                    FAMILY.map(|name| Self { protocol: name.to_owned(), ..vector.clone() }),
                ),
                false => all.push(vector),
            }
        }
        assert!(all.len() > 30);
        all
    }

    pub(crate) fn load(name: &str) -> Self {
        let path = format!("{}/tests/vectors/{name}", env!("CARGO_MANIFEST_DIR"));
        let json: Value =
            serde_json::from_slice(&std::fs::read(format!("{path}.json")).unwrap()).unwrap();
        Self {
            log: format!("{path}.log"),
            protocol: json["protocol"].as_str().unwrap().to_owned(),
            batteries: json["batteries"].as_array().unwrap().clone(),
        }
    }

    pub(crate) fn frames(&self) -> Vec<String> {
        let log = std::fs::read_to_string(&self.log).unwrap();
        log.lines().map(|line| line.rsplit(' ').next().unwrap().to_owned()).collect()
    }

    pub(crate) fn is_query(frame: &str) -> bool {
        let is_daly = frame.starts_with("189") && frame[6..].starts_with("40#");
        let ids = ["00004200#", "181", "305#", "301#", "00003010#", "151#", "00001871#"];
        frame.ends_with("#R") || is_daly || ids.iter().any(|id| frame.starts_with(id))
    }

    /// Answers each query as it was last answered in the log.
    pub(crate) fn battery(&self) -> Battery {
        let frames = self.frames();
        let exchanges = frames.chunk_by(|_, next| !Self::is_query(next));
        // Growatt's heartbeat counts, so only its id is the same each time.
        let key = |frame: &str| {
            if frame.starts_with("00003010#") { &frame[..8] } else { frame }.to_owned()
        };
        let mut answers: HashMap<_, _> =
            exchanges.map(|run| (key(&run[0]), run[1..].to_vec())).collect();
        // A battery may give its name with only some of its answers.
        let name = frames.iter().rfind(|frame| frame.starts_with("35E#"));
        for answer in answers.values_mut() {
            answer.extend(name.filter(|name| !answer.contains(name)).cloned());
        }
        Box::new(move |frame| answers.get(&key(frame)).cloned().unwrap_or_default())
    }

    /// The same, but without the frames of high-voltage `address`.
    pub(crate) fn battery_without(&self, address: u8) -> Battery {
        let (mut battery, end) = (self.battery(), format!("{address:X}#"));
        Box::new(move |frame| {
            battery(frame).into_iter().filter(|own| !own.contains(&end)).collect()
        })
    }

    pub(crate) fn adapter(&self) -> Adapter {
        let adapter = Adapter::tcp(self.battery());
        let frames = self.frames();
        if !Self::is_query(&frames[0]) {
            let mut cycle = frames[..frames.len() / 2].to_vec();
            // A recording beside an inverter has its keep-alive too.
            cycle.retain(|frame| !Self::is_query(frame));
            // A real voltage moves, and the right one is the last.
            for frame in cycle.iter_mut().filter(|frame| frame.starts_with("313#")) {
                frame.clone_from(frames.iter().rfind(|own| own.starts_with("313#")).unwrap());
            }
            adapter.broadcast(cycle);
        }
        adapter.at_rate(match self.protocol.as_str() {
            "module-48v" => '3',
            "jk" | "daly" | "rv-c" | "nmea2000" => '5',
            _ => '6',
        })
    }

    /// The `batteries` key, with units from 1.
    pub(crate) fn listed(&self) -> String {
        let entry = |(unit, battery): (u8, &Value)| {
            format!("{{ unit: {unit}, address: {} }}", battery["address"])
        };
        format!(
            "batteries: [{}]",
            (1..).zip(&self.batteries).map(entry).collect::<Vec<_>>().join(", ")
        )
    }
}
