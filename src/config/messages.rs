//! A DBC bus's `messages`: how often each comes, and its counter and checksum.

use std::time::Duration;

use codec::Pace;
use codec::dbc::{Dbc, MessageSpec};
use user_files::{Mapping, Node};

use super::dbc_values::at;
use super::stamps::{checksum, counter};

pub(super) fn read(bus: &Mapping<'_>, dbc: &mut Dbc) {
    for (name, node) in bus.read("messages", Node::pairs).unwrap_or_default() {
        message(name, node, dbc);
    }
}

fn message(name: Node<'_>, node: Node<'_>, dbc: &mut Dbc) -> Option<()> {
    let keys = node.mapping(&["every", "counter", "checksum"])?;
    let mut spec = MessageSpec::default();
    spec.pace = keys.read("every", pace);
    spec.counter = keys.read("counter", counter).map(|(signal, _highest)| signal);
    spec.checksum = keys.read("checksum", checksum);
    let typed = name.text()?;
    at(name, dbc.describe_message(typed, &spec))?;
    let field = dbc.permission_in(typed).filter(|_| spec.pace == Some(Pace::OnChange))?;
    name.warn(
        format!("until {typed} first comes, the battery is allowed without its {field}"),
        "if the BMS also repeats it, however slowly, give `every` that period",
    );
    Some(())
}

fn pace(node: Node<'_>) -> Option<Pace> {
    if node.text()?.starts_with(char::is_alphabetic) {
        return node.choice(&[("change", Pace::OnChange)]);
    }
    node.duration(Duration::from_millis(1)..=Duration::from_secs(3600)).map(Pace::Every)
}
