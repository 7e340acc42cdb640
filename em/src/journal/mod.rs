//! What is done. Each entry is the result of a step, and owns the scratch files of its name.

use std::{cell::RefCell, collections::BTreeMap};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use crate::{Env, Error, ErrorKind, Result};

/// One rank's record of its steps. All ranks hold the same names.
#[derive(Default)]
pub struct Journal {
    entries: RefCell<BTreeMap<String, Value>>,
}

impl Journal {
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let value = self.entries.borrow().get(name).map(T::deserialize).transpose();
        value.map_err(|cause| Error::new(ErrorKind::State, format!("the step {name}: {cause}")))
    }

    /// Sets an entry that becomes durable with the next commit.
    pub fn note(&self, name: &str, value: &impl Serialize) {
        let value = serde_json::to_value(value).expect("steps are plain data");
        self.entries.borrow_mut().insert(name.into(), value);
    }

    /// Records a step whose files are synced, and deletes the steps that it has `consumed`.
    /// Collective.
    pub fn commit(
        &self,
        env: &Env,
        name: &str,
        value: &impl Serialize,
        consumed: impl Fn(&str) -> bool,
    ) -> Result<()> {
        self.note(name, value);
        let mut entries = self.entries.borrow_mut();
        entries.retain(|name, _| !consumed(name));
        env.comm.barrier()?;
        env.scratch.sweep(|name| entries.contains_key(name))
    }

    /// The result of a step, which `make` carries out unless it is already done.
    pub fn step<T: Serialize + DeserializeOwned>(
        &self,
        env: &Env,
        name: &str,
        consumed: impl Fn(&str) -> bool,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if let Some(done) = self.get(name)? {
            return Ok(done);
        }
        let value = make()?;
        self.commit(env, name, &value, consumed)?;
        Ok(value)
    }
}
