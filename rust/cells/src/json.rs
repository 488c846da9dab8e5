//! JSON objects as rows: one after another, as in JSON Lines, or in an array.
//!
//! A field of a nested object is named `outer.inner`. A number keeps its digits, however many. A list
//! stays JSON text, which [`crate::ids`] reads. A field that is null or absent is an empty cell.

use std::borrow::Cow;
use std::fmt;

use foldhash::HashMap;
use memchr::{memchr_iter, memchr2};
use refillmatch_core::{Result, Watch};
use serde_core::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::column::{Column, SAMPLE, push, trim};
use crate::fault;

/// Fields beyond this many distinct names are read if wanted, but not listed.
const MOST_NAMES: usize = 1000;
const DEEPEST: usize = 8;

#[derive(Default)]
pub struct Rows {
    pub columns: Vec<Column>,
    /// Per column, whether any of its values is a list.
    pub listed: Vec<bool>,
    pub lines: Vec<u32>,
    /// The names of all fields, in the order in which they first appear.
    pub names: Vec<String>,
}

/// Reads at most `limit` objects. `wanted` has each field's name, and the decimal mark to write its numbers with.
pub fn rows(text: &str, wanted: &[(String, char)], limit: usize, watch: &mut Watch) -> Result<Rows> {
    let (columns, listed) = (vec![Column::default(); wanted.len()], vec![false; wanted.len()]);
    let mut table = Table { wanted, known: HashMap::default(), rows: Rows { columns, listed, ..Rows::default() } };
    let (mut at, mut line, mut place) = (0, 1u32, Place::Outside);
    while at < text.len() && table.rows.lines.len() < limit {
        let mut length = 1;
        place = match (text.as_bytes()[at], place) {
            (b' ' | b'\t' | b'\n' | b'\x1e', _) => place,
            (b'[', Place::Outside) | (b',', Place::AfterObject) => Place::BeforeObject,
            (b']', Place::BeforeObject | Place::AfterObject) => Place::Outside,
            (b'{', Place::Outside | Place::BeforeObject) => {
                let mut objects = serde_json::Deserializer::from_str(&text[at..]).into_iter();
                let fields = objects.next().transpose().map_err(|error| damaged(line, &error))?;
                table.add(fields.unwrap_or_default(), "", line)?;
                push(&mut table.rows.lines, line)?;
                table.rows.columns.iter_mut().try_for_each(|column| column.fit(table.rows.lines.len()))?;
                if table.rows.lines.len() == SAMPLE {
                    table.rows.columns.iter_mut().for_each(|column| column.expect(text.len() as f64 / at as f64));
                }
                watch.work(20)?;
                length = objects.byte_offset();
                if matches!(place, Place::Outside) { place } else { Place::AfterObject }
            }
            // Files that were joined may each start with a byte-order mark.
            _ if text[at..].starts_with('\u{feff}') => {
                length = 3;
                place
            }
            _ => return Err(fault(line, "expected a JSON object; a table is an array of objects, or one a line")),
        };
        line = line.saturating_add(memchr_iter(b'\n', &text.as_bytes()[at..at + length]).count() as u32);
        at += length;
    }
    if at == text.len() && !matches!(place, Place::Outside) {
        return Err(fault(line, "the JSON array is not closed: the file is truncated"));
    }
    Ok(table.rows)
}

#[derive(Clone, Copy)]
enum Place {
    Outside,
    BeforeObject,
    AfterObject,
}

fn damaged(line: u32, error: &serde_json::Error) -> refillmatch_core::Error {
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    let line = if error.is_eof() { line } else { line.saturating_add(error.line().saturating_sub(1) as u32) };
    fault(line, format!("this is not valid JSON ({cause})"))
}

struct Table<'a> {
    wanted: &'a [(String, char)],
    /// The column of each name so far, if it is wanted.
    known: HashMap<String, Option<usize>>,
    rows: Rows,
}

impl Table<'_> {
    fn column(&mut self, name: &str) -> Option<usize> {
        self.known.get(name).copied().unwrap_or_else(|| {
            let column = self.wanted.iter().position(|wanted| wanted.0 == name);
            if self.known.len() < MOST_NAMES {
                self.known.insert(name.to_owned(), column);
                self.rows.names.push(name.to_owned());
            }
            column
        })
    }

    fn add(&mut self, fields: Fields, outer: &str, line: u32) -> Result<()> {
        for (Text(name), value) in fields.0 {
            let name = if outer.is_empty() { name } else { format!("{outer}.{name}").into() };
            let value = value.get();
            if value.starts_with('{') && !self.wanted.iter().any(|wanted| wanted.0 == name) {
                // What is too deep or too odd to take apart holds no wanted field.
                if let (true, Ok(inner)) = (name.split('.').count() < DEEPEST, serde_json::from_str(value)) {
                    self.add(inner, &name, line)?;
                }
            } else if let Some(i) = self.column(&name) {
                if self.rows.columns[i].len() > self.rows.lines.len() {
                    return Err(fault(line, format!("the field {name:?} occurs twice in one object")));
                }
                let cell = cell(value, self.wanted[i].1);
                let cell =
                    cell.ok_or_else(|| fault(line, format!("{name} must hold plain values, not {value:.60}")))?;
                self.rows.listed[i] |= value.starts_with('[');
                self.rows.columns[i].push(trim(cell.as_bytes()))?;
            }
        }
        Ok(())
    }
}

/// The text of a value, unless it is an object, a list of more than plain values, or not Unicode.
fn cell(value: &str, point: char) -> Option<Cow<'_, str>> {
    let nested = |item: &&RawValue| item.get().starts_with(['{', '[']);
    Some(match value.as_bytes() {
        [b'n', ..] => "".into(),
        [b'"', ..] if !value.contains('\\') => value[1..value.len() - 1].into(),
        [b'"', ..] => serde_json::from_str::<String>(value).ok()?.into(),
        [b'{', ..] => return None,
        [b'[', items @ ..] if memchr2(b'{', b'[', items).is_some() => {
            (!serde_json::from_str::<Vec<&RawValue>>(value).ok()?.iter().any(nested)).then_some(value)?.into()
        }
        [b'[', ..] => value.into(),
        // pandas writes the id 7 as 7.0 once a cell of its column is empty.
        _ => match value.split_once('.') {
            Some((whole, fraction)) if fraction.bytes().all(|digit| digit == b'0') => whole.into(),
            Some((whole, fraction)) if point != '.' => format!("{whole}{point}{fraction}").into(),
            _ => value.into(),
        },
    })
}

/// A name, borrowed unless it has escapes.
struct Text<'a>(Cow<'a, str>);

/// An object, with its values checked but not taken apart.
#[derive(Default)]
struct Fields<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Text<'de> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> std::result::Result<Self, D::Error> {
        source.deserialize_str(Text("".into()))
    }
}

impl<'de> Visitor<'de> for Text<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a name")
    }

    fn visit_borrowed_str<E>(self, name: &'de str) -> std::result::Result<Self, E> {
        Ok(Self(name.into()))
    }

    fn visit_str<E>(self, name: &str) -> std::result::Result<Self, E> {
        Ok(Self(name.to_owned().into()))
    }
}

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(source: D) -> std::result::Result<Self, D::Error> {
        source.deserialize_map(Fields::default())
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            push(&mut self.0, field).map_err(serde_core::de::Error::custom)?;
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Rows> {
        rows(text, &[("a.b".into(), ','), ("c".into(), '.')], usize::MAX, &mut Watch::idle())
    }

    #[test]
    fn lines_and_arrays_give_the_same_cells() {
        let objects = [r#"{"a": {"b": 1.5}, "c": "\u00e9"}"#, r#"{"c": [7, "["], "d": 1}"#, r#"{"a": null, "c": 7.0}"#];
        for text in [objects.join("\n"), format!("[{}]", objects.join(",\n"))] {
            let rows = read(&text).unwrap();
            assert_eq!(rows.columns[0].strings(), ["1,5", "", ""]);
            assert_eq!(rows.columns[1].strings(), ["é", r#"[7, "["]"#, "7"]);
            assert_eq!((rows.lines, rows.listed), (vec![1, 2, 3], vec![false, true]));
            assert_eq!(rows.names, ["a.b", "c", "d", "a"]);
        }
    }

    #[test]
    fn faults_name_their_line() {
        for text in ["{}\n{\"c\": [[1]]}", "[{},\n{}", "{}\n{\"c\": 1, \"c\": 2}", "{\n\"c\": x}", "{}\n7", "{}\n{\"c"]
        {
            assert!(read(text).err().unwrap().to_string().starts_with("line 2: "), "{text}");
        }
    }
}
