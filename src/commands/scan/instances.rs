//! A scan's result on an RV-C or NMEA 2000 bus, where many devices speak of many instances.

use can_poller::HeardInstance;
use codec::{Direction, Protocol, built_in_protocols};

use super::survey::{Survey, describe};

/// A line for what each device says of each instance.
pub(super) fn listed(survey: &Survey) -> Vec<String> {
    let lines = built_in_protocols().iter().flat_map(|protocol| {
        survey.evidence.instances(protocol).into_iter().map(|heard| {
            let HeardInstance { instance, sender, values, doubt, .. } = heard;
            let values = Some(describe(&values)).filter(|words| !words.is_empty());
            let values = values.as_deref().unwrap_or("no values");
            let what = format!("{} instance {instance} from {sender}: {values}", protocol.name());
            match doubt {
                None => format!("found {what}"),
                Some(doubt) => format!("heard {what}; left out, since {doubt}"),
            }
        })
    });
    lines.collect()
}

/// The rest of a bus's entry in the config. `unit` is the last unit id that is taken.
pub(super) fn config(protocol: &Protocol, survey: &Survey, unit: &mut u32) -> String {
    let mut text = "    mode: listen                  # the gateway sends nothing on this bus
    batteries:
      # `address` is the battery's instance.\n"
        .to_owned();
    text += match protocol.usually_limits(Direction::BOTH[0]) {
        true => {
            "      # This protocol has no discharge limit. Add that of the data sheet to each battery:
      #   limits: { discharge_current: AMPERES }\n"
        }
        false => {
            "      # Few batteries send limits in this protocol. Add those of the data sheet to each:
      #   limits: { charge_current: AMPERES, discharge_current: AMPERES }\n"
        }
    };
    let all = survey.evidence.instances(protocol);
    for devices in all.chunk_by(|one, next| one.instance == next.instance) {
        let likely: Vec<_> = devices.iter().filter(|device| device.doubt.is_none()).collect();
        let Some(first) = likely.first() else { continue };
        let peers = devices.iter().filter(|device| device.sender.priority == first.sender.priority);
        let source = |device: &HeardInstance| format!("source: {:#04X}", device.sender.source);
        let (pick, remark) = match (likely.len(), peers.count()) {
            (1, 1) => (String::new(), describe(&first.values)),
            (1, _) => (format!("{}, ", source(first)), describe(&first.values)),
            _ => {
                let choice = |device: &&HeardInstance| {
                    format!("`{}` ({})", source(device), describe(&device.values))
                };
                let choices: Vec<_> = likely.iter().map(choice).collect();
                (String::new(), format!("not served until you add {}", choices.join(" or ")))
            }
        };
        *unit += 1;
        let expect = survey.expect(protocol, first.instance, Some(first.sender));
        text += &format!(
            "      - {{ address: {}, {pick}unit: {unit}, name: battery-{unit}{expect} }}  # {remark}\n",
            first.instance
        );
    }
    text
}

pub(super) fn none_is_a_battery(survey: &Survey) -> String {
    let lines: String = listed(survey).iter().map(|line| format!("\n  {line}")).collect();
    format!(
        "{}{lines}\n  nothing was sent, since this is the bus of a boat or a vehicle\n  help: if one of its instances is your battery, write that as its `address` in a config",
        survey.at_rate()
    )
}
