package web

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"

	"sbiscope/analyze"
	"sbiscope/internal/warning"
	"sbiscope/internal/words"
)

const mostFiles = 1000

// delivery is the files of one upload, in a folder of their own.
type delivery struct {
	folder   string
	captures []string
	keyLog   string
	files    int
}

// receive streams a form's files, or a body that is one capture, to disk.
func (d *delivery) receive(r *http.Request, name string) error {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "multipart/form-data" {
		return d.save(cmp.Or(name, "upload"), false, r.Body)
	}
	form, err := r.MultipartReader()
	for err == nil {
		part, next := form.NextPart()
		if err = next; err != nil {
			break
		}
		if keyLog := part.FormName() == "keylog"; keyLog || part.FileName() != "" {
			if err := d.save(cmp.Or(part.FileName(), "keylog"), keyLog, part); err != nil {
				return err
			}
		}
	}
	if err == io.EOF { //nolint:errorlint // a wrapped EOF means that the form is cut off
		return nil
	}
	return brokenUpload(err)
}

func (d *delivery) save(name string, keyLog bool, body io.Reader) (err error) {
	if d.files++; d.files > mostFiles {
		return &problem{Status: http.StatusRequestEntityTooLarge, Detail: "an upload may hold at most " + words.Count(mostFiles, "file")}
	}
	content := bufio.NewReaderSize(body, 1<<16)
	start, _ := content.Peek(content.Size()) // the copy meets the same error
	if keyLog || isKeyLog(start) {
		return d.addKeys(content)
	}
	path := filepath.Join(d.folder, safeName(name))
	if _, err := os.Lstat(path); err == nil {
		path = filepath.Join(d.folder, fmt.Sprintf("(%d) %s", d.files, safeName(name)))
	}
	d.captures = append(d.captures, path)
	return appendTo(path, content)
}

// addKeys joins all key logs in one file.
func (d *delivery) addKeys(keys io.Reader) error {
	d.keyLog = filepath.Join(d.folder, ".keylog") // no safeName starts with a dot
	content := bufio.NewReader(keys)
	if mark, _ := content.Peek(3); string(mark) == "\uFEFF" {
		_, _ = content.Discard(len(mark))
	}
	return appendTo(d.keyLog, io.MultiReader(content, strings.NewReader("\n")))
}

func appendTo(path string, content io.Reader) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return noRoom(err)
	}
	_, err = io.Copy(struct{ io.Writer }{file}, struct{ io.Reader }{content}) // plain, so that each side's errors stay its own
	if err = cmp.Or(err, file.Close()); err == nil {
		return nil
	}
	if _, ok := errors.AsType[*os.PathError](err); ok {
		return noRoom(err)
	}
	return brokenUpload(err)
}

// safeName makes a file's name from the client's, which may be a path or hold anything.
func safeName(name string) string {
	name = strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) || strings.ContainsRune(`<>:"|?*`, r) {
			return '_'
		}
		return r
	}, name[strings.LastIndexAny(name, `/\`)+1:])
	if name = strings.Trim(words.Clip(name, 60), ". "); !filepath.IsLocal(name) {
		return "upload"
	}
	return name
}

// name says what the delivery holds.
func (d *delivery) name() string {
	name := filepath.Base(d.captures[0])
	if more := len(d.captures) - 1; more > 0 {
		name += " and " + words.Count(more, "more file")
	}
	return name
}

// keyLogUpload takes the place of the advice that names a flag, since an upload brings its key log along.
var keyLogUpload = warning.KeyLogAdvice{
	Give: "drop the capture again together with its key log, both files at once", Name: "a key log",
}

// warnings words the warnings with the names and the means that the client knows.
func (d *delivery) warnings(q analyze.Quality) []string {
	texts := make([]string, len(q.Warnings))
	for i, w := range q.WarningData.For(q.Warnings) {
		if w.Kind == warning.Encrypted {
			texts[i] = w.TLS.Text(keyLogUpload)
		} else {
			texts[i] = d.explain(w.String())
		}
	}
	return texts
}

// explain keeps the temporary folder out of a message.
func (d *delivery) explain(text string) string {
	return strings.ReplaceAll(text, d.folder+string(filepath.Separator), "")
}

func tooLarge(limit int64) *problem {
	return &problem{Status: http.StatusRequestEntityTooLarge, Detail: fmt.Sprintf(
		"the upload is larger than %s; compress it, or start the server with a higher --max-upload", humanize.IBytes(uint64(limit)))}
}

func brokenUpload(err error) *problem {
	if errors.Is(err, errStalled) {
		return errStalled
	}
	if limit, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return tooLarge(limit.Limit)
	}
	return &problem{Status: http.StatusBadRequest, Detail: "the upload could not be read: " + err.Error()}
}

func noRoom(err error) *problem {
	if cause, ok := errors.AsType[*os.PathError](err); ok {
		err = cause.Err
	}
	return &problem{Status: http.StatusInsufficientStorage, Detail: "the server could not keep the upload in its temporary folder: " + err.Error()}
}
