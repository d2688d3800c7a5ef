//! One file with all that support would ask for.

use std::iter::once;

use serde_json::{Value, json};

use super::query::Query;
use super::troubles::Trouble;
use super::{api, diagnostics, each_in_turn, events};
use crate::gateway::View;
use crate::history::wall_clock;

/// A JSON object, in pieces.
pub(super) fn pieces(view: &View, troubles: &[Trouble]) -> Vec<String> {
    let (site, clock) = (view.shared.site(), view.shared.clock);
    let bus = |(index, bus)| {
        let log = diagnostics::candump(bus, index, clock.now());
        json!({ "bus": bus.name, "log": Vec::from_iter(log.lines()) })
    };
    let parts = [
        ("version", json!(env!("CARGO_PKG_VERSION"))),
        ("time", json!(wall_clock().as_secs())),
        ("config", json!(without_comments(&site.config_text))),
        ("troubles", json!(troubles)),
        ("diagnostics", diagnostics::json(view)),
        ("frames", Value::from_iter(site.buses.iter().enumerate().map(bus))),
    ];
    let head = parts.into_iter().map(|(key, value)| format!("\"{key}\": {value},\n"));
    let events =
        format!("\"events\": {},\n\"units\": [", events::json(&view.shared, Query::default()));
    let units = each_in_turn(&site, clock).enumerate().map(|(index, (unit, now))| {
        format!("{}\n{}", if index > 0 { "," } else { "" }, api::unit(unit, now))
    });
    once("{".to_owned())
        .chain(head)
        .chain([events])
        .chain(units)
        .chain(["]}\n".to_owned()])
        .collect()
}

/// A config names its keys' files and holds no secret, but people write anything into comments.
fn without_comments(yaml: &str) -> Vec<&str> {
    fn kept(line: &str) -> &str {
        // A quote opens only where a value starts.
        let (mut quote, mut before) = (None, ' ');
        for (at, letter) in line.char_indices() {
            match letter {
                '#' if quote.is_none() && before.is_whitespace() => return line[..at].trim_end(),
                '"' | '\''
                    if quote.is_none()
                        && line[..at]
                            .trim_end()
                            .chars()
                            .last()
                            .is_none_or(|last| "[{,:-".contains(last)) =>
                {
                    quote = Some(letter)
                }
                _ if quote == Some(letter) => quote = None,
                _ => {}
            }
            before = letter;
        }
        line
    }
    yaml.lines().map(kept).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn comments_go_and_what_only_looks_like_one_stays() {
        let yaml = "# secret\nname: \"rack #1\" # secret\nname: Joe's#2 'A # it's secret";
        assert_eq!(super::without_comments(yaml), ["", "name: \"rack #1\"", "name: Joe's#2 'A"]);
    }
}
