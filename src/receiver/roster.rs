//! A bounded list of things heard on a link, which forgets the one least likely to be heard again.

/// Time is counted in packets. What has been silent longest for the packets that it has brought goes
/// first, so a flood of one-packet streams displaces only its own.
pub(super) struct Roster<T> {
    entries: Vec<Entry<T>>,
    capacity: usize,
    now: u64,
}

struct Entry<T> {
    item: T,
    packets: u64,
    last: u64,
}

impl<T> Roster<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { entries: Vec::new(), capacity, now: 0 }
    }

    /// The place of the first item that a packet `belongs` to, which is credited with that packet.
    pub(super) fn find(&mut self, mut belongs: impl FnMut(&mut T) -> bool) -> Option<usize> {
        self.now += 1;
        let place = self.entries.iter_mut().position(|entry| belongs(&mut entry.item))?;
        let entry = &mut self.entries[place];
        (entry.packets, entry.last) = (entry.packets + 1, self.now);
        Some(place)
    }

    /// Adds an item that has just brought some `packets`, and gives its place.
    pub(super) fn add(&mut self, item: T, packets: usize) -> usize {
        if self.entries.len() == self.capacity {
            let staleness =
                |entry: &Entry<T>| (self.now - entry.last) as f64 / entry.packets as f64;
            let stalest =
                self.entries.iter().map(staleness).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
            self.remove(stalest.map_or(0, |(place, _)| place));
        }
        self.entries.push(Entry { item, packets: packets as u64, last: self.now });
        self.entries.len() - 1
    }

    pub(super) fn at(&mut self, place: usize) -> &mut T {
        &mut self.entries[place].item
    }

    pub(super) fn remove(&mut self, place: usize) -> T {
        self.entries.remove(place).item
    }

    pub(super) fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.entries.retain(|entry| keep(&entry.item));
    }

    /// The item that brought the latest packet.
    pub(super) fn latest(&self) -> Option<&T> {
        self.entries.iter().max_by_key(|entry| entry.last).map(|entry| &entry.item)
    }

    /// Oldest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().map(|entry| &entry.item)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.entries.iter_mut().map(|entry| &mut entry.item)
    }
}
