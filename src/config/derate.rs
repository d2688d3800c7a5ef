//! A battery's `derate`.

use std::time::Duration;

use battery_rules::{Curve, Derating};
use codec::{Direction, Field, Kind, Limits, Protocol};
use user_files::Node;

const POINT: &str =
    "a point is [value, per cent], as in [[3.40, 100], [3.60, 0]]; decimals take a dot";

pub(super) fn read(node: Node<'_>, protocol: &Protocol, limits: &Limits) -> Option<Derating> {
    let derating =
        if node.is_mapping() { written(node, protocol)? } else { preset(node, protocol)? };
    for (direction, curves) in Direction::BOTH.iter().zip(&derating.curves) {
        let limit = direction.current_limit;
        if !curves.is_empty() && !protocol.usually_limits(*direction) && limits.get(limit).is_none()
        {
            node.warn(
                format!("the battery has no {} to derate, so it reads 0", limit.name()),
                "give it `limits`",
            );
        }
    }
    Some(derating)
}

fn preset(node: Node<'_>, protocol: &Protocol) -> Option<Derating> {
    let derating = node.choice(&[("lfp", Derating::lfp as fn() -> _), ("nmc", Derating::nmc)])?();
    let given = protocol.fields();
    match derating.curves.iter().flatten().find(|curve| !given.contains(&curve.field)) {
        Some(curve) => node.error(
            format!("the preset needs {}, which {} never gives", curve.name, protocol.name()),
            "write `charge` and `discharge` curves over fields that it has",
        ),
        None => Some(derating),
    }
}

fn written(node: Node<'_>, protocol: &Protocol) -> Option<Derating> {
    let keys = node.mapping(&["charge", "discharge", "recover"])?;
    let curves = ["charge", "discharge"].map(|key| {
        let pairs = keys.read(key, Node::pairs).unwrap_or_default();
        let curve = |(name, listed)| {
            let (field, points) = field(name, protocol).zip(points(listed))?;
            Some(Curve { field, name: protocol.vocabulary().name(field), points })
        };
        pairs.into_iter().filter_map(curve).collect()
    });
    let recover =
        keys.read("recover", |node| node.duration(Duration::ZERO..=Duration::from_secs(86_400)));
    Some(Derating { curves, recover: recover.unwrap_or(Derating::DEFAULT_RECOVER) })
}

fn field(node: Node<'_>, protocol: &Protocol) -> Option<Field> {
    let (name, vocabulary, given) = (node.text()?, protocol.vocabulary(), protocol.fields());
    match vocabulary.field(name) {
        None => node.unknown("field", given.iter().map(|field| vocabulary.name(*field))),
        Some(field) if field.info().kind == Kind::Text => {
            node.error(format!("{name} is text, not a number"), "")
        }
        Some(field) if !given.contains(&field) => node.error(
            format!("{} never gives {name}, so the limit would always be 0", protocol.name()),
            format!("`bmsgate map new --protocol {}` lists its fields", protocol.name()),
        ),
        field => field,
    }
}

fn points(node: Node<'_>) -> Option<Vec<(f64, f64)>> {
    let mut points: Vec<(f64, f64)> = Vec::new();
    for point in node.items() {
        let [value, percent] = point.items()[..] else {
            return point.error("this is not a point of a curve", POINT);
        };
        let (x, y) = value.number().zip(percent.number())?;
        if !(0.0..=100.0).contains(&y) {
            return percent.error(format!("{y} is outside 0 to 100 %"), POINT);
        } else if let Some((last, _)) = points.last().filter(|(last, _)| *last >= x) {
            let message = format!("the curve is out of order: {x} follows {last}");
            return value.error(message, "list the points by rising value");
        }
        points.push((x, y));
    }
    if points.is_empty() { node.error("the curve has no point", POINT) } else { Some(points) }
}
