//! Which path gives what.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};

use register_map::Table;
use serde_json::Value;

use super::trend::Trends;
use super::{api, diagnostics, metrics};
use crate::gateway::View;

const TEXT: &str = "text/plain; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const PAGE: [(&str, &str, &str); 7] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("main.js", SCRIPT, include_str!("page/main.js")),
    ("dom.js", SCRIPT, include_str!("page/dom.js")),
    ("overview.js", SCRIPT, include_str!("page/overview.js")),
    ("battery.js", SCRIPT, include_str!("page/battery.js")),
    ("diagnostics.js", SCRIPT, include_str!("page/diagnostics.js")),
];

pub(super) struct Reply {
    pub(super) status: &'static str,
    pub(super) content_type: &'static str,
    pub(super) body: Cow<'static, str>,
}

impl Reply {
    pub(super) fn status(status: &'static str) -> Self {
        Self { status, ..Self::ok(TEXT, format!("{status}\n")) }
    }

    fn ok(content_type: &'static str, body: impl Into<Cow<'static, str>>) -> Self {
        Self { status: "200 OK", content_type, body: body.into() }
    }

    fn json(value: Value) -> Self {
        Self::ok("application/json", value.to_string())
    }
}

pub(super) struct Routes {
    view: View,
    trends: Mutex<Trends>,
}

impl Routes {
    pub(super) fn new(view: View) -> Self {
        Self { view, trends: Mutex::default() }
    }

    fn with_trends<T>(&self, action: impl FnOnce(&mut Trends) -> T) -> T {
        action(&mut self.trends.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn sample(&self) {
        self.with_trends(|trends| {
            trends.sample(&self.view.shared.site(), self.view.shared.clock.now())
        });
    }

    pub(super) fn get(&self, target: &str) -> Reply {
        let path = target.split('?').next().unwrap_or_default().trim_matches('/');
        self.route(path).unwrap_or_else(|| Reply::status("404 Not Found"))
    }

    fn route(&self, path: &str) -> Option<Reply> {
        if let Some((_, content_type, body)) = PAGE.iter().find(|(name, ..)| *name == path) {
            return Some(Reply::ok(content_type, *body));
        }
        let (site, now) = (self.view.shared.site(), self.view.shared.clock.now());
        let unit = |id: &str| site.unit(id.parse().ok()?);
        Some(match path.split('/').collect::<Vec<_>>()[..] {
            ["healthz"] => match self.view.stuck_parts().join(", ") {
                stuck if stuck.is_empty() => Reply::ok(TEXT, "ok\n"),
                stuck => Reply {
                    status: "503 Service Unavailable",
                    ..Reply::ok(TEXT, format!("no progress in {stuck}\n"))
                },
            },
            ["metrics"] => {
                Reply::ok("text/plain; version=0.0.4; charset=utf-8", metrics::render(&self.view))
            }
            ["api", "v1", "batteries"] => {
                // One unit at a time, so that a large site never exists as one tree in memory.
                let units: Vec<_> =
                    site.units.iter().map(|unit| api::unit(unit, now).to_string()).collect();
                Reply::ok("application/json", format!("[{}]", units.join(",")))
            }
            ["api", "v1", "batteries", id] => Reply::json(api::unit(unit(id)?, now)),
            ["api", "v1", "batteries", id, "trend"] => {
                let id = unit(id)?.config.id;
                Reply::json(self.with_trends(|trends| trends.json(id)))
            }
            ["api", "v1", "batteries", id, table] => Reply::json(api::registers(
                unit(id)?,
                Table::ALL.into_iter().find(|known| known.name() == table)?,
                now,
            )),
            ["api", "v1", "diagnostics"] => Reply::json(diagnostics::json(&self.view)),
            ["api", "v1", "buses", index, "frames.log"] => {
                let index = index.parse().ok()?;
                Reply::ok(TEXT, diagnostics::candump(site.buses.get(index)?, index, now))
            }
            _ => return None,
        })
    }
}
