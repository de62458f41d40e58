package hpack

// entryOverhead is added to the size of each entry (RFC 7541 4.1).
const entryOverhead = 32

// maxOrigins bounds the unknown entries that a table tells apart.
const maxOrigins = 1024

// table is a dynamic table of which only the newest entries may be known.
//
// An index counts back from the newest entry, so all that was inserted since
// the last loss has a known index, whatever lies behind it. Eviction only bounds
// memory: an encoder never refers to an entry that it has evicted.
type table struct {
	ring     []Field // its length is a power of two
	inserted int     // entries since the last loss; the newest has the number inserted-1
	kept     int
	size     int
	capacity int
	complete bool // the encoder has no entry beyond those kept
	// origins holds the unknown entries by number, which is negative for those from before the loss.
	origins map[int]*Origin
	lastID  uint32
}

func (f *Field) size() int { return len(f.Name) + len(f.Value) + entryOverhead }

func (t *table) slot(number int) *Field { return &t.ring[number&(len(t.ring)-1)] }

func (t *table) insert(f *Field) {
	if t.kept == len(t.ring) {
		ring := make([]Field, max(2*len(t.ring), 8))
		for number := t.inserted - t.kept; number < t.inserted; number++ {
			ring[number&(len(ring)-1)] = *t.slot(number)
		}
		t.ring = ring
	}
	*t.slot(t.inserted) = *f
	t.inserted++
	t.kept++
	if t.size += f.size(); t.size > t.capacity {
		t.resize(t.capacity)
	}
}

func (t *table) resize(capacity int) {
	const worthFreeing = 256 // a smaller entry may wait to be overwritten
	for t.capacity = capacity; t.size > capacity; t.kept-- {
		oldest := t.slot(t.inserted - t.kept)
		size := oldest.size()
		if t.size, t.complete = t.size-size, true; size > worthFreeing {
			*oldest = Field{}
		}
	}
}

// origin returns the stand-in for an entry that is not known.
func (t *table) origin(number int) *Origin {
	o := t.origins[number]
	if o == nil {
		if t.origins == nil || len(t.origins) >= maxOrigins {
			t.origins = make(map[int]*Origin)
		}
		o = t.newOrigin(number)
		t.origins[number] = o
	}
	return o
}

func (t *table) newOrigin(number int) *Origin {
	t.lastID = max(t.lastID+1, 1)
	return &Origin{ID: t.lastID, number: number}
}

func (t *table) forget() {
	clear(t.ring)
	t.inserted, t.kept, t.size, t.origins, t.complete = 0, 0, 0, nil, false
}
