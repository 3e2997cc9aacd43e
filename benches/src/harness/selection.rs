//! Narrows the suite to what the command line asks for.

use anyhow::{Result, ensure};

use super::{Row, Variant};

/// The rows, contender and variant to run. The default is everything.
#[derive(Debug, Default)]
pub struct Selection {
    /// Each is a row's name, or else a part of the names of several.
    pub rows: Vec<String>,
    /// A contender's name.
    pub contender: Option<String>,
    /// A variant.
    pub variant: Option<Variant>,
}

impl Selection {
    /// Removes all that was not asked for. Asking for what is not there is an error.
    pub fn apply(&self, mut rows: Vec<Row>) -> Result<Vec<Row>> {
        if !self.rows.is_empty() {
            let mut wanted = Vec::new();
            for filter in &self.rows {
                wanted.extend(names_matching(filter, &rows)?);
            }
            rows.retain(|row| wanted.contains(&row.name));
        }
        if let Some(name) = &self.contender {
            rows.retain_mut(|row| {
                // A target is about the subject, and this may be its peer.
                row.target = None;
                row.contenders.retain(|contender| contender.name == name);
                let takes_part = |variant| {
                    row.contenders
                        .iter()
                        .any(|each| each.variants.contains(&variant))
                };
                row.variants.retain(|&variant| takes_part(variant));
                !row.variants.is_empty()
            });
            ensure!(
                !rows.is_empty(),
                "no chosen row has a contender named {name:?}; --list shows them"
            );
        }
        if let Some(variant) = self.variant {
            rows.retain_mut(|row| {
                row.variants.retain(|&each| each == variant);
                !row.variants.is_empty()
            });
            ensure!(
                !rows.is_empty(),
                "no chosen row has the variant {variant}; leave out --variant"
            );
        }
        Ok(rows)
    }
}

fn names_matching(filter: &str, rows: &[Row]) -> Result<Vec<&'static str>> {
    let names = rows.iter().map(|row| row.name);
    if let Some(exact) = names.clone().find(|&name| name == filter) {
        return Ok(vec![exact]);
    }
    let found: Vec<_> = names.filter(|name| name.contains(filter)).collect();
    ensure!(
        !found.is_empty(),
        "no row's name contains {filter:?}; --list shows them"
    );
    Ok(found)
}
