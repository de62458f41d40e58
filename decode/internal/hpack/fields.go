package hpack

// readBlock is the innermost loop of all decoding, so it handles the short forms of integers itself.
func (d *Decoder) readBlock(fields []Field, block []byte) ([]Field, Result) {
	var result Result
	room, before := d.limits.List, startTag
	for len(block) > 0 {
		form, mask := classify(block[0])
		index := int(block[0] & mask)
		if index == int(mask) {
			index, block = readInt(block, mask)
		} else {
			block = block[1:]
		}
		if form == sizeUpdate && index >= 0 {
			result.OverTable = result.OverTable || index > d.limits.Table
			d.table.resize(min(index, d.limits.Table))
			continue
		}
		switch {
		case index > 0 && index <= staticEntries:
			fields = append(fields, static[index])
		case index > staticEntries && index <= maxIndex:
			fields = append(fields, *d.lookUp(index-staticEntries, before))
		case index == 0 && form != indexed:
			fields = append(fields, Field{})
		default:
			result.Broken = true
			return fields, result
		}
		last := len(fields) - 1
		f := &fields[last]
		if form != indexed {
			if block, result.Broken = d.readLiterals(f, index == 0, block); result.Broken {
				return fields[:last], result
			}
			if f.follows |= before.bit(); form == literalIndexed {
				d.table.insert(f)
			}
		}
		// Past the limit the rest is still read, since it may change the table.
		if before, room = f.tag, room-f.size(); room < 0 {
			fields, result.OverList = fields[:last], true
		}
	}
	return fields, result
}

func (d *Decoder) readLiterals(f *Field, withName bool, block []byte) (rest []byte, broken bool) {
	var ok bool
	if withName {
		if f.Name, block, ok = d.strings.read(block); !ok {
			return nil, true
		}
		f.tag = tagOf(f.Name)
	}
	f.NoValue = false
	f.Value, block, ok = d.strings.read(block)
	return block, !ok
}

// lookUp returns an entry of the dynamic table, whose newest has the age 1. It is valid until the next call.
func (d *Decoder) lookUp(age int, before tag) *Field {
	t := &d.table
	if age <= t.kept {
		entry := t.slot(t.inserted - age)
		entry.follows |= before.bit()
		return entry
	}
	if age <= t.inserted { // the encoder still has what was evicted here
		t.capacity = min(max(2*t.size, t.capacity, initialCapacity), d.limits.Table)
	}
	d.unknown = Field{Origin: t.origin(t.inserted - age), NoValue: true}
	return &d.unknown
}
