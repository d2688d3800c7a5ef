//! What the keys of a DBC bus share: values for signals, and errors put at their place in the config.

use codec::dbc::DbcError;
use user_files::{Node, Place, Report, suggestion};

pub(super) fn reported<T>(
    result: Result<T, DbcError>,
    place: &Place,
    report: &Report,
) -> Option<T> {
    result.map_or_else(
        |error| {
            report.error(
                place,
                error.message,
                error.unknown.map(|(typed, known)| suggestion(&typed, known)).unwrap_or_default(),
            )
        },
        Some,
    )
}

pub(super) fn at<T>(node: Node<'_>, result: Result<T, DbcError>) -> Option<T> {
    reported(result, &node.place(), node.report())
}

pub(super) fn signal_values(node: Node<'_>) -> Option<Vec<(String, String)>> {
    let pair = |(signal, value): (Node<'_>, Node<'_>)| {
        Some((signal.text()?.to_owned(), value.text()?.to_owned()))
    };
    Some(node.pairs()?.into_iter().filter_map(pair).collect())
}
