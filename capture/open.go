package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"sbiscope/internal/warning"
)

// Open reads captures as one Source. A path is a file, a folder of files, a
// named pipe, or "-" for standard input; the content decides the format.
//
// The inputs are merged by time, and the order of paths does not matter. A file
// is open only while the merge is within its time span.
//
// Where files hold the same packets or bodies at different times, their clocks
// differ. Open reads ahead to find that out, and puts them on the clock that
// most of them agree on. [Stats.ClockOffsets] tells what was corrected.
//
// An input that is missing, empty or no capture is an error that names it, but
// inside a folder it is skipped with a warning. Damage further in is a warning
// too, and all that can be read is still given.
func Open(paths []string, config Config) (Source, error) {
	if len(paths) == 0 {
		return nil, errors.New("no capture was named")
	}
	m := &merger{unwrapper: newUnwrapper(config.withDefaults())}
	finder := finder{merger: m, seen: make(map[fileKey][]fs.FileInfo)}
	for _, path := range paths {
		if err := finder.add(path); err != nil {
			return nil, errors.Join(err, m.Close())
		}
	}
	slices.SortFunc(m.inputs, compareInputs) // so that the order of paths decides nothing
	alignClocks(m.inputs, m.config)
	slices.SortFunc(m.inputs, compareInputs)
	for i, in := range m.inputs {
		in.index = i
		m.names = append(m.names, in.name)
	}
	return m, nil
}

// compareInputs gives the order in which inputs start, which also breaks ties
// between their packets: of two rotated files the earlier goes first.
func compareInputs(a, b *input) int {
	return cmp.Or(
		cmp.Compare(a.start, b.start),
		cmp.Compare(a.second, b.second),
		cmp.Compare(len(a.name), len(b.name)), // cap9 before cap10
		cmp.Compare(a.name, b.name),
	)
}

// finder turns paths into the inputs of a merger.
type finder struct {
	*merger
	seen  map[fileKey][]fs.FileInfo
	stdin bool
}

// fileKey narrows down the files that may be the same one.
type fileKey struct{ size, modified int64 }

func (f *finder) add(path string) error {
	if path == "-" {
		if f.stdin {
			return nil
		}
		f.stdin = true
		return f.addStream("standard input", f.config.Stdin, nil)
	}
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return named(path, err)
	case info.IsDir():
		return f.addFolder(path)
	case f.repeated(info):
		return nil
	case info.Mode().IsRegular():
		return f.addFile(path, info)
	}
	pipe, err := os.Open(path)
	if err != nil {
		return named(path, err)
	}
	return f.addStream(path, pipe, pipe)
}

// repeated reports whether a file was named before, by whatever path.
func (f *finder) repeated(info fs.FileInfo) bool {
	key := fileKey{info.Size(), info.ModTime().UnixNano()}
	if slices.ContainsFunc(f.seen[key], func(other fs.FileInfo) bool { return os.SameFile(info, other) }) {
		return true
	}
	f.seen[key] = append(f.seen[key], info)
	return false
}

// addFolder adds the captures in a folder and below it, leaving out hidden files.
func (f *finder) addFolder(folder string) error {
	var firstSkipped error
	found := false
	err := fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		path := filepath.Join(folder, name)
		switch {
		case err != nil && name == ".":
			return named(folder, err)
		case err != nil:
			err = named(path, err)
		case name != "." && strings.HasPrefix(entry.Name(), "."):
			if entry.IsDir() {
				return fs.SkipDir
			}
		case !entry.IsDir():
			err = f.addMember(path)
			found = found || err == nil
		}
		if err != nil {
			firstSkipped = cmp.Or(firstSkipped, err)
			f.skip(path, err)
		}
		return nil
	})
	switch {
	case err != nil || found:
		return err
	case firstSkipped != nil:
		return fmt.Errorf("%s: the folder holds no capture (%w)", folder, firstSkipped)
	}
	return fmt.Errorf("%s: the folder holds no capture", folder)
}

// captureName matches the names that captures have, also when they are rotated or packed.
var captureName = regexp.MustCompile(`(?i)\.(p?cap(ng)?\d*|snoop|dmp)(\.(gz|zst|xz|bz2|lz4|zip|7z))?$`)

// skip warns of what may be a capture that can't be read. It only counts the other files.
func (f *finder) skip(path string, err error) {
	if _, unreadable := errors.AsType[syscall.Errno](err); unreadable || captureName.MatchString(path) {
		skipped := warning.Warning{Kind: warning.SkippedCapture, Subject: path, Detail: err.Error()}
		f.skippedCaptures = append(f.skippedCaptures, skipped)
		return
	}
	if f.otherFiles.Count == 0 {
		f.otherFiles = warning.Warning{Kind: warning.OtherFiles, Subject: path, Detail: err.Error()}
	}
	f.otherFiles.Count++
}

// addMember adds a file of a folder. A pipe there is not opened, since that could block for ever.
func (f *finder) addMember(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return named(path, err)
	case !info.Mode().IsRegular():
		return named(path, errors.New("is not a regular file"))
	case f.repeated(info):
		return nil
	}
	return f.addFile(path, info)
}

func (f *finder) addFile(path string, info fs.FileInfo) error {
	in := &input{name: path, size: info.Size()}
	if err := in.probe(f.config); err != nil {
		return named(path, err)
	}
	f.inputs = append(f.inputs, in)
	return nil
}

func (f *finder) addStream(name string, from io.Reader, owned *os.File) error {
	in := &input{name: name, file: owned}
	if err := in.openStream(from, f.config); err != nil {
		in.close()
		return named(name, err)
	}
	f.inputs = append(f.inputs, in)
	return nil
}

// named puts a file's name before a cause, once.
func named(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%s: %w", name, err)
}
