//! One self-contained web page that shows runs, or compares them.
//!
//! A page is made from statistics files alone, so a stored run's page equals a fresh run's. The modules here lay out
//! each part as plain text and numbers. Only the template makes markup, and it escapes all that it is given.
//!
//! ```
//! use resparc::report::Report;
//! use resparc::{Launch, Options, Simulation, Timing};
//!
//! let simulation = Simulation::new(resparc::demo(), Launch::default());
//! let outcome = simulation.time(&Options::default(), &Timing::default(), &mut ())?;
//! let mut report = Report::default();
//! report.add("demo", &outcome.statistics);
//! assert!(report.to_html().contains("CPI stack"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod charts;
mod error;
mod figures;
mod flames;
mod hot_code;
mod provenance;
mod stored;
mod table;

use std::path::Path;

pub use error::ReportError;
use minijinja::value::Serde;
use resparc_runtime::steers_display;
use serde::Serialize;
use stored::{NamedRun, Stored};

use crate::Statistics;
use crate::statistics::File;
use crate::support::text_file;

/// The most bytes in a statistics file: twice the size of one with the most intervals.
const MAX_FILE_SIZE: u64 = 4 << 30;

/// The runs that a page shows. Later runs are compared with the first.
#[derive(Debug, Default)]
pub struct Report {
    runs: Vec<NamedRun>,
}

/// All that the template is given.
#[derive(Serialize)]
struct Page<'a> {
    version: &'static str,
    names: Vec<&'a str>,
    warnings: Vec<String>,
    provenance: table::Table,
    has_estimates: bool,
    headlines: Vec<figures::Headline>,
    figures: table::Table,
    differences: table::Table,
    common_settings: table::Table,
    caches: table::Table,
    stalls: Option<charts::Bars>,
    cpi: Option<charts::Bars>,
    ipc: Option<charts::Plot>,
    miss_ratios: Vec<charts::Plot>,
    changes: table::Table,
    profiles: Vec<hot_code::Section<'a>>,
}

impl Report {
    /// Adds a run, which the page will call `name`.
    pub fn add(&mut self, name: &str, statistics: &Statistics) {
        let text = serde_json::to_vec(&File(statistics)).expect("all keys are strings");
        let stored = serde_json::from_slice(&text).expect("it reads what it has written");
        self.runs.push(NamedRun { name: name.to_owned(), stored });
    }

    /// Adds the runs in a statistics file. A sweep's runs are called by their settings, which follow `name` unless the
    /// file `is_alone` on the page.
    pub fn add_file(&mut self, name: &str, path: &Path, is_alone: bool) -> Result<(), ReportError> {
        let unreadable = |cause| ReportError::Unreadable { path: path.to_owned(), cause };
        for stored in Stored::parse(&text_file::read(path, MAX_FILE_SIZE).map_err(unreadable)?, path)? {
            let name = match &stored.name {
                None => name.to_owned(),
                Some(settings) if is_alone => settings.clone(),
                Some(settings) => format!("{name}: {settings}"),
            };
            self.runs.push(NamedRun { name, stored });
        }
        Ok(())
    }

    /// The text of the page.
    pub fn to_html(&self) -> String {
        let runs = self.runs.as_slice();
        let (differences, common_settings) = figures::settings(runs);
        let page = Page {
            version: env!("CARGO_PKG_VERSION"),
            names: runs.iter().map(|run| run.name.as_str()).collect(),
            warnings: provenance::warnings(runs),
            provenance: provenance::table(runs),
            has_estimates: runs.iter().any(|run| run.stored.get("estimate.chunks").is_some()),
            headlines: figures::headlines(runs),
            figures: figures::all(runs),
            differences,
            common_settings,
            caches: figures::caches(runs),
            stalls: charts::stalls(runs),
            cpi: charts::cpi_stack(runs),
            ipc: charts::ipc_over_time(runs),
            miss_ratios: charts::miss_ratios(runs),
            changes: hot_code::changes(runs),
            profiles: runs.iter().filter_map(hot_code::section).collect(),
        };
        let html = render(&page).expect("the template is sound, and asks only for what a page has");
        without_direction_controls(&html)
    }
}

/// Shows each direction override as its escape, so that no name can turn the figures beside it around.
fn without_direction_controls(html: &str) -> String {
    let mut safe = String::with_capacity(html.len());
    for character in html.chars() {
        if steers_display(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

fn render(page: &Page<'_>) -> Result<String, minijinja::Error> {
    let mut templates = minijinja::Environment::new();
    templates.add_template("page.html", include_str!("templates/page.html"))?;
    templates.add_template("parts.html", include_str!("templates/parts.html"))?;
    templates.add_global("style", include_str!("templates/page.css"));
    templates.add_global("script", include_str!("templates/page.js"));
    templates.get_template("page.html")?.render(Serde(page))
}
