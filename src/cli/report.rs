//! `resparc report`, and `--html`.

use std::path::{Path, PathBuf};

use resparc::Statistics;
use resparc::report::Report;

use super::failure::Failure;
use super::output::{Output, Outputs};

pub fn write_files(paths: &[PathBuf], page: PathBuf) -> Result<(), Failure> {
    let (page, mut report) = (Outputs::beside(paths.iter().map(PathBuf::as_path)).add(&page)?, Report::default());
    for path in paths {
        let is_ambiguous = paths.iter().filter(|other| title(other) == title(path)).count() > 1;
        let name = if is_ambiguous { path.display().to_string() } else { title(path) };
        report.add_file(&name, path, paths.len() == 1)?;
    }
    page.write(&report.to_html())
}

pub fn write_run(title: &str, statistics: &Statistics, page: Output) -> Result<(), Failure> {
    let mut report = Report::default();
    report.add(title, statistics);
    page.write(&report.to_html())
}

/// What a page calls the run of this program or statistics file.
pub fn title(path: &Path) -> String {
    let name = path.file_name().unwrap_or(path.as_os_str()).to_string_lossy();
    name.strip_suffix(".json").unwrap_or(&name).to_owned()
}
