//! Which path gives what.

use std::iter::once;
use std::sync::Mutex;
use std::time::Duration;

use hyper::StatusCode;
use register_map::Table;

use super::ages::Ages;
use super::query::Query;
use super::reply::Reply;
use super::trend::Trends;
use super::troubles::{self, Trouble};
use super::views::Views;
use super::{api, diagnostics, each_in_turn, events, metrics, registers, support};
use crate::gateway::{Site, View};
use crate::history::locked;

const SCRIPT: &str = "text/javascript; charset=utf-8";

const PAGE: [(&str, &str, &str); 12] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("main.js", SCRIPT, include_str!("page/main.js")),
    ("dom.js", SCRIPT, include_str!("page/dom.js")),
    ("overview.js", SCRIPT, include_str!("page/overview.js")),
    ("battery.js", SCRIPT, include_str!("page/battery.js")),
    ("card.js", SCRIPT, include_str!("page/card.js")),
    ("members.js", SCRIPT, include_str!("page/members.js")),
    ("registers.js", SCRIPT, include_str!("page/registers.js")),
    ("troubles.js", SCRIPT, include_str!("page/troubles.js")),
    ("events.js", SCRIPT, include_str!("page/events.js")),
    ("diagnostics.js", SCRIPT, include_str!("page/diagnostics.js")),
];

pub(super) struct Routes {
    view: View,
    trends: Mutex<Trends>,
    ages: Mutex<Ages>,
}

impl Routes {
    pub(super) fn new(view: View) -> Self {
        Self { view, trends: Mutex::default(), ages: Mutex::default() }
    }

    pub(super) fn sample(&self) {
        let (site, now) = (self.view.shared.site(), self.view.shared.clock.now());
        locked(&self.trends).sample(&site, now);
        locked(&self.ages).note(&troubles::of_site(&site, now), now);
    }

    fn troubles(&self, site: &Site, now: Duration) -> Vec<Trouble> {
        let (mut troubles, mut ages) = (troubles::of_site(site, now), locked(&self.ages));
        ages.note(&troubles, now);
        ages.fill_in(
            &mut troubles,
            events::newest_first(&self.view.shared).iter().map(|event| &**event),
            now,
        );
        troubles
    }

    pub(super) fn get(&self, path: &str, query: Query<'_>) -> Reply {
        let found = self.route(path.trim_matches('/'), query);
        let mut reply = found.unwrap_or_else(|| Reply::status(StatusCode::NOT_FOUND));
        reply.is_simulated = self.view.shared.site().is_simulated();
        reply
    }

    fn route(&self, path: &str, query: Query<'_>) -> Option<Reply> {
        if let Some((_, content_type, body)) = PAGE.iter().find(|(name, ..)| *name == path) {
            return Some(Reply::ok(content_type, *body));
        }
        let (site, now) = (self.view.shared.site(), self.view.shared.clock.now());
        let unit = |id: &str| site.unit(id.parse().ok()?);
        Some(match path.split('/').collect::<Vec<_>>()[..] {
            ["healthz"] => match self.view.stuck_parts().join(", ") {
                stuck if stuck.is_empty() => Reply::text(StatusCode::OK, "ok\n"),
                stuck => Reply::text(
                    StatusCode::SERVICE_UNAVAILABLE,
                    format!("no progress in {stuck}\n"),
                ),
            },
            ["metrics"] => Reply::in_pieces(
                "text/plain; version=0.0.4; charset=utf-8",
                metrics::render(&self.view),
            ),
            ["api", "v1", "batteries"] => {
                // One unit at a time, so that a large site never exists as one tree in memory.
                let units = each_in_turn(&site, self.view.shared.clock).enumerate().map(
                    |(index, (unit, now))| {
                        format!("{}{}", if index > 0 { "," } else { "" }, api::unit(unit, now))
                    },
                );
                let pieces = once("[".to_owned()).chain(units).chain(once("]".to_owned()));
                Reply::in_pieces("application/json", pieces)
            }
            ["api", "v1", "batteries", id] => Reply::json(api::unit(unit(id)?, now)),
            ["api", "v1", "batteries", id, "trend"] => {
                let id = unit(id)?.config.id;
                Reply::json(locked(&self.trends).json(id))
            }
            ["api", "v1", "batteries", id, table] => Reply::json(registers::table(
                unit(id)?,
                Table::ALL.into_iter().find(|known| known.name() == table)?,
                now,
            )),
            ["api", "v1", "events"] => {
                Reply::ok("application/json", events::json(&self.view.shared, query))
            }
            ["api", "v1", "events", file] => {
                Reply::download(&self.view.shared.state_dir.as_ref()?.trip(file)?).ok()?
            }
            ["api", "v1", "troubles"] => Reply::json(serde_json::json!(self.troubles(&site, now))),
            ["api", "v1", "support"] => {
                let pieces = support::pieces(&self.view, &self.troubles(&site, now));
                let mut reply = Reply::in_pieces("application/json", pieces);
                reply.is_download = true;
                reply
            }
            ["page", "overview"] => Reply::json(
                Views { site: &site, troubles: &self.troubles(&site, now), now }.overview(),
            ),
            ["page", "units", id] => Reply::json(
                Views { site: &site, troubles: &self.troubles(&site, now), now }
                    .unit(id.parse().ok()?)?,
            ),
            ["page", "units", id, "registers"] => {
                let words = Vec::from_iter(query.get("find")?.split('+'));
                Reply::json(registers::found(unit(id)?, &words, now))
            }
            ["api", "v1", "diagnostics"] => Reply::json(diagnostics::json(&self.view)),
            ["api", "v1", "buses", index, "frames.log"] => {
                let index = index.parse().ok()?;
                Reply::text(
                    StatusCode::OK,
                    diagnostics::candump(site.buses.get(index)?, index, now),
                )
            }
            _ => return None,
        })
    }
}
