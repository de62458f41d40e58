package hpack

import xhpack "golang.org/x/net/http2/hpack"

const (
	staticEntries = 61
	lastPseudo    = 14 // the pseudo-headers come first
)

// static is the table of RFC 7541 appendix A, from index 1.
var static = func() (table [staticEntries + 1]Field) {
	decoder := xhpack.NewDecoder(0, nil)
	for index := 1; index <= staticEntries; index++ {
		fields, err := decoder.DecodeFull([]byte{0x80 | byte(index)})
		if err != nil {
			panic("hpack: " + err.Error())
		}
		table[index] = Field{Name: fields[0].Name, Value: fields[0].Value, tag: tagOf(fields[0].Name)}
	}
	return table
}()

// IsStatic reports whether the static table has a name.
func IsStatic(name string) bool {
	for i := 1; i <= staticEntries; i++ {
		if static[i].Name == name {
			return true
		}
	}
	return false
}
