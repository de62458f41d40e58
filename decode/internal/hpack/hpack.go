// Package hpack decodes header blocks (RFC 7541) with a table that allows unknown entries.
//
// The decoder of x/net gives up a block at the first index that it can't resolve,
// and a capture that begins late or loses a packet is full of those.
package hpack

const (
	// initialCapacity is the initial SETTINGS_HEADER_TABLE_SIZE (RFC 9113 6.5.2).
	initialCapacity = 4096
	// guessedCapacity is for a table whose size was agreed out of sight. It grows when it proves too small.
	guessedCapacity = 16 << 10
)

// Field is one header field, or one entry of a table.
type Field struct {
	Name, Value string
	// Origin is set where the name comes from an unknown entry. Name is then empty.
	Origin *Origin
	// NoValue tells that the value comes from that entry too.
	NoValue bool
	// GuessedName and GuessedValue mark what comes from entries that a hole may have moved.
	GuessedName, GuessedValue bool

	tag     tag    // of Name
	follows uint32 // of an entry: the tag's bit of each field that came right before a use of it
}

// Origin stands for one table entry that the capture does not show.
type Origin struct {
	// ID is not 0, and unique within one Decoder.
	ID uint32
	// Name, Disputed and Values are for the caller, to note what it has concluded from how many values.
	Name     string
	Disputed bool
	Values   int

	number  int  // in the table
	weighed bool // by the alignment
}

// Limits bound what a Decoder keeps.
type Limits struct {
	// Table is the largest dynamic table, and List the largest header list, in the measure of RFC 7541 4.1.
	Table, List int
}

// Result tells how decoding a block went.
type Result struct {
	// Broken tells that the block is cut or malformed. The fields before the fault are good.
	Broken bool
	// OverList tells that fields were left out at Limits.List.
	OverList bool
	// OverTable tells that the encoder asked for more than Limits.Table. Its oldest entries will be unknown.
	OverTable bool
}

// Decoder decodes the header blocks of one direction of a connection.
type Decoder struct {
	table     table
	strings   *Strings
	limits    Limits
	unknown   Field      // what lookUp gave last
	alignment *alignment // set after a loss
}

// NewDecoder returns a Decoder. fromStart tells that it will be given the connection's first block.
func NewDecoder(strings *Strings, limits Limits, fromStart bool) *Decoder {
	d := &Decoder{strings: strings, limits: limits}
	d.table.capacity = min(guessedCapacity, limits.Table)
	if fromStart {
		d.table.capacity, d.table.complete = min(initialCapacity, limits.Table), true
	}
	return d
}

// Size returns about how many bytes d keeps. A nil Decoder keeps none.
func (d *Decoder) Size() int {
	const fieldSize, originSize = 48, 80
	if d == nil {
		return 0
	}
	size := d.table.size + (fieldSize-entryOverhead)*len(d.table.ring) + originSize*len(d.table.origins)
	if d.alignment != nil {
		size += d.alignment.size
	}
	return size
}

// Forget tells that a header block was lost, so that every index may have moved.
func (d *Decoder) Forget() { d.forget(0) }

// Doubt tells that a header block may have been lost, but probably was not.
// The table is kept as a guess, for as long as the next blocks agree with it.
func (d *Decoder) Doubt() { d.forget(2 * minLead) }

// forget starts a new alignment, in which a shift of 0 has a head start.
func (d *Decoder) forget(headStart int32) {
	const fewEntries = 16
	earlier := d.alignment
	switch {
	case earlier != nil && earlier.shift == noShift && d.table.inserted < fewEntries:
		// The past before the earlier loss has more of the entries that are in use.
		d.alignment = &alignment{past: earlier.past, size: earlier.size, complete: earlier.complete, shift: noShift}
	case earlier != nil || d.table.kept > 0:
		d.alignment = newAlignment(&d.table, earlier)
		d.alignment.scores[0] = headStart
	}
	d.table.forget()
}

// Decode appends the fields of a block to fields. After a broken block it forgets the table.
func (d *Decoder) Decode(fields []Field, block []byte) ([]Field, Result) {
	start := len(fields)
	fields, result := d.readBlock(fields, block)
	if d.alignment != nil {
		d.alignment.fill(fields[start:])
	}
	if result.Broken {
		d.Forget()
	}
	return fields, result
}
