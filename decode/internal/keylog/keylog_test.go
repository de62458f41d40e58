package keylog

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func line(n byte) string {
	return fmt.Sprintf("CLIENT_RANDOM %x %x", Random{n}, strings.Repeat(string(rune('a'+n)), 48))
}

func has(s *Store, n byte) bool {
	return s.Find(Random{n})[Master] == strings.Repeat(string(rune('a'+n)), 48)
}

func TestFormsOfAFile(t *testing.T) {
	plain := line(1) + "\n" + line(2) + "\n"
	utf16 := func(order unicode.Endianness) string {
		text, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String("# clé\r\n" + plain)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, c := range map[string]struct {
		text string
		bad  int
	}{
		"CRLF":            {strings.ReplaceAll(plain, "\n", "\r\n"), 0},
		"CR":              {strings.ReplaceAll(plain, "\n", "\r"), 0},
		"joined with BOM": {"\ufeff" + line(1) + "\n\ufeff" + line(2), 0},
		"UTF-16LE":        {utf16(unicode.LittleEndian), 0},
		"UTF-16BE":        {utf16(unicode.BigEndian), 0},
		"comments":        {"# one\n\n  " + line(1) + " # two\n" + strings.ToUpper(strings.ReplaceAll(line(2), " ", "\t")), 0},
		"other labels":    {"EXPORTER_SECRET 01 02\n" + plain, 0},
		"session ID":      {"RSA Session-ID:01 Master-Key:" + strings.Fields(line(1))[2] + "\n" + line(2), 0},
		"damaged lines":   {line(3)[:100] + "\nhello\n" + plain, 2},
	} {
		f, store := File{Path: filepath.Join(t.TempDir(), "keys")}, new(Store)
		write(t, f.Path, c.text)
		if err := f.Read(store); err != nil || !has(store, 1) || !has(store, 2) || f.Bad != c.bad {
			t.Errorf("%s: error %v, %d bad lines, secrets %v and %v", name, err, f.Bad, has(store, 1), has(store, 2))
		}
	}
}

func write(t *testing.T, path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestFollowsAFile(t *testing.T) {
	f, store := File{Path: filepath.Join(t.TempDir(), "keys")}, new(Store)
	grown := line(1) + "\n" + line(2) + "\n"
	for i, text := range []string{grown[:len(grown)-20], grown, line(3) + "\n"} { // half a line, its rest, and emptied
		write(t, f.Path, text)
		if err := f.Read(store); err != nil || !has(store, byte(i+1)) || has(store, byte(i+2)) || f.Bad != 0 {
			t.Fatalf("step %d: error %v, %d bad lines", i, err, f.Bad)
		}
	}
	write(t, f.Path+".new", line(4)+"\n"+line(5)+"\n")
	if err := os.Rename(f.Path+".new", f.Path); err != nil {
		t.Fatal(err)
	}
	if err := f.Read(store); err != nil || !has(store, 4) || !has(store, 1) {
		t.Errorf("after rotation: error %v", err)
	}
}

func TestLimit(t *testing.T) {
	store := Store{Limit: 4}
	for n := range byte(5) {
		store.Add([]byte(line(n)))
	}
	if has(&store, 1) || !has(&store, 2) || !has(&store, 4) || store.Dropped != 1 {
		t.Errorf("the store holds %+v", store)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(line(1) + "\r\nRSA Session-ID:01 Master-Key:02\n#")
	f.Fuzz(func(t *testing.T, text string) {
		var store Store
		if err := new(File).readFrom(strings.NewReader(text+"\n"+line(2)), &store); err != nil || !has(&store, 2) {
			t.Errorf("the line after the damage is lost; error %v", err)
		}
	})
}
