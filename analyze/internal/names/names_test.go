package names

import (
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func utf16(text string) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

var namesFiles = map[string]string{
	"titles":          "address,port,name,type\n192.0.2.1,7777,Zürich,SCP\n192.0.2.0/24,,rest,\n",
	"typed by hand":   "192.0.2.1 , Zürich\u00a0 , ＳＣＰ.\n192.0.2.9,rest",
	"no titles":       "192.0.2.1,7777,Zürich,scp\n192.0.2.0/24,rest\n",
	"a spreadsheet":   "\ufeffNodes of site 1;;;\r\nNF Type;Name;Note;IP Address\r\nScp;\"Zürich\";\"a; b\";192.0.2.1:7777\r\n;rest;;192.0.2.0/24\r\n;;;\r\n",
	"UTF-16 and tabs": utf16("ADDRESS\tNAME\tTYPE\r\n192.0.2.1\tZürich\tSCP\r\n192.0.2.0/24\trest\r\n"),
	"a hosts file":    "# the core\n127.0.0.1 localhost\n192.0.2.1\tZürich scp # north\n192.0.2.9  rest alias\n",
}

func TestNamesFiles(t *testing.T) {
	for kind, text := range namesFiles {
		names, err := Parse([]byte(text))
		if err != nil {
			t.Errorf("%s: %v", kind, err)
			continue
		}
		at := func(address string) string { return names.Lookup(netip.MustParseAddr(address), 7777).String() }
		if got := at("192.0.2.1") + " " + at("192.0.2.9") + " " + at("127.0.0.1"); got != "SCP-Zürich rest " {
			t.Errorf("%s: got %q", kind, got)
		}
	}
}

func TestABadNamesFileGetsItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"address,name\n192.0.2.1,a\n192.0.2.1,b\n": `line 3: 192.0.2.1 is "b" here and "a" on line 2`,
		"address,name\n192.0.2.300,a\n":            `line 2: "192.0.2.300" is not an IP address`,
		"address,port,name\n192.0.2.1,http,a\n":    `line 2: "http" is not the port`,
		"ip,address,name\n192.0.2.1,192.0.2.2,a\n": `line 1: the columns "ip" and "address" mean the same`,
		"192.0.2.1,SCP,north\n":                    "line 1: the name \"SCP\" and the type \"north\" look swapped",
		"192.0.2.1 a\n192.0.2.2\n":                 "line 2:",
		"192.0.2.1,Z\xfcrich\n":                    "line 1:",
		"PK\x03\x04":                               "save the sheet as CSV",
		"":                                         "names no node",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want …%s…", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range namesFiles {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		names, err := Parse(data)
		if err != nil {
			return
		}
		for _, e := range names.entries {
			if !e.prefix.IsValid() || e.String() == "" {
				t.Errorf("%q gives the entry %+v", data, e)
			}
		}
	})
}
