package ingest

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
)

// SourceID gives the ID under which captures are stored. It depends on their content
// alone, not on their names or order. A stream can't be read twice, and gets a new ID each time.
func SourceID(paths []string) (string, error) {
	if IsStream(paths) {
		return fmt.Sprintf("%016x", xxh3.HashString(rand.Text())), nil
	}
	var sums []uint64
	for _, path := range paths {
		files, err := members(path)
		if err != nil {
			return "", err
		}
		for _, file := range files {
			// What can't be read inside a folder is skipped, here as by capture.Open.
			if sum, err := contentSum(file); err == nil {
				sums = append(sums, sum)
			} else if file == path {
				return "", err
			}
		}
	}
	slices.Sort(sums)
	return fmt.Sprintf("%016x", xxh3.Hash(fmt.Append(nil, slices.Compact(sums)))), nil
}

// IsStream reports whether one of the paths is standard input or a pipe, which may never end.
func IsStream(paths []string) bool {
	return slices.ContainsFunc(paths, func(path string) bool {
		info, err := os.Stat(path)
		return path == "-" || (err == nil && !info.IsDir() && !info.Mode().IsRegular())
	})
}

// members lists a file, or the regular files below a folder that are not hidden.
func members(path string) (files []string, err error) {
	info, err := os.Stat(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w", path, pathErr.Err)
	} else if err != nil || !info.IsDir() {
		return []string{path}, err
	}
	err = fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, _ error) error {
		member := filepath.Join(path, name)
		switch info, err := os.Stat(member); {
		case name == ".":
		case strings.HasPrefix(entry.Name(), ".") && entry.IsDir():
			return fs.SkipDir
		case err == nil && info.Mode().IsRegular() && !strings.HasPrefix(entry.Name(), ".") && !isStoreFile(name):
			files = append(files, member)
		}
		return nil
	})
	return files, err
}

// isStoreFile tells the files that change with each ingest, as they do in "sbiscope ingest .".
func isStoreFile(name string) bool {
	for _, suffix := range []string{"-wal", "-shm", "-reserve"} {
		name = strings.TrimSuffix(name, suffix)
	}
	return slices.Contains([]string{".db", ".sqlite", ".sqlite3"}, filepath.Ext(name))
}

// A file is hashed whole up to samples × sampleSize, and a larger one in samples from its start to its end.
const (
	samples    = 256
	sampleSize = 1 << 20
)

func contentSum(path string) (sum uint64, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	hash, buffer := xxh3.NewSeed(uint64(info.Size())), make([]byte, min(sampleSize, info.Size()+1))
	for i := range int64(samples) {
		offset := max(i*sampleSize, i*(info.Size()-sampleSize)/(samples-1))
		n, err := file.ReadAt(buffer, offset)
		_, _ = hash.Write(buffer[:n]) // never fails
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
	}
	return hash.Sum64(), nil
}

// name gives what people will know the source by.
func (job Job) name() string {
	first := "standard input"
	if job.Paths[0] != "-" {
		absolute, _ := filepath.Abs(job.Paths[0]) // so that "." has a name
		first = filepath.Base(cmp.Or(absolute, job.Paths[0]))
	}
	if len(job.Paths) > 1 {
		first += " and " + strconv.Itoa(len(job.Paths)-1) + " more"
	}
	return cmp.Or(job.Name, first)
}
