// Package agefile encrypts streams for a group in the age format. The file key is sealed
// as any other data is, in a stanza of its own type. docs/files.md specifies it.
package agefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/keygrove/keygrove/member"
)

// A Format is how a file is encoded.
type Format int

// The formats that [Detect] tells apart.
const (
	NotAge Format = iota
	Binary
	Armored
)

const (
	versionPrefix = "age-encryption.org/"
	// maxLeadingSpace is what age allows before armor.
	maxLeadingSpace = 1024
	chunkSize       = 64 << 10
)

// Detect looks at the start of a file, and consumes nothing.
func Detect(r *bufio.Reader) (Format, error) {
	start, err := r.Peek(maxLeadingSpace + len(armor.Header))
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return NotAge, err
	case bytes.HasPrefix(start, []byte(versionPrefix)):
		return Binary, nil
	case bytes.HasPrefix(bytes.TrimSpace(start), []byte(armor.Header)):
		return Armored, nil
	}
	return NotAge, nil
}

// Encrypt writes src to dst as an age file.
func Encrypt(dst io.Writer, src io.Reader, format Format, to age.Recipient) error {
	return encode(dst, format, func(dst io.Writer) error {
		w, err := age.Encrypt(dst, to)
		if err != nil {
			return err
		}
		if _, err := io.Copy(w, src); err != nil {
			return err
		}
		return w.Close()
	})
}

// Decrypt writes each 64 KiB of plaintext once it is authenticated. Only a nil error says
// that the file was whole. The error for a damaged file matches [member.ErrForged].
func Decrypt(dst io.Writer, src io.Reader, format Format, g *Group) error {
	var external externalErrors
	plaintext, err := age.Decrypt(decode(external.reader(src), format), identityFunc(func(stanzas []*age.Stanza) ([]byte, error) {
		_, fileKey, err := g.open(stanzas)
		return fileKey, external.note(err)
	}))
	if err == nil {
		_, err = io.CopyBuffer(external.writer(dst), plaintext, make([]byte, chunkSize))
	}
	return external.explain(err)
}

func encode(dst io.Writer, format Format, write func(io.Writer) error) error {
	if format != Armored {
		return write(dst)
	}
	w := armor.NewWriter(dst)
	if err := write(w); err != nil {
		return err
	}
	return w.Close()
}

func decode(src io.Reader, format Format) io.Reader {
	if format != Armored {
		return src
	}
	return armor.NewReader(&shortLines{Reader: src})
}

// shortLines refuses a line that cannot be armor. age would hold all of it in memory.
type shortLines struct {
	io.Reader
	length int
}

func (s *shortLines) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	if i := bytes.LastIndexByte(p[:n], '\n'); i >= 0 {
		s.length = n - i - 1
	} else if s.length += n; s.length > chunkSize {
		return 0, errors.New("a line is too long")
	}
	return n, err
}

// externalErrors keeps the first failure to read, to write or to get a key. age has no
// types for its own errors, and any error that is not kept here means that the file is damaged.
type externalErrors struct{ first error }

func (o *externalErrors) note(err error) error {
	if o.first == nil && !errors.Is(err, io.EOF) {
		o.first = err
	}
	return err
}

func (o *externalErrors) reader(r io.Reader) io.Reader {
	return ioFunc(func(p []byte) (int, error) {
		n, err := r.Read(p)
		return n, o.note(err)
	})
}

func (o *externalErrors) writer(w io.Writer) io.Writer {
	return ioFunc(func(p []byte) (int, error) {
		n, err := w.Write(p)
		return n, o.note(err)
	})
}

func (o *externalErrors) explain(err error) error {
	_, badArmor := errors.AsType[*armor.Error](err)
	switch {
	case o.first != nil || err == nil:
		return o.first
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: the age file is cut short", member.ErrForged)
	case badArmor: // age would quote a whole line
		return fmt.Errorf("%w: %.120s", member.ErrForged, err.Error())
	}
	return fmt.Errorf("%w: %w", member.ErrForged, err)
}

type ioFunc func([]byte) (int, error)

func (f ioFunc) Read(p []byte) (int, error)  { return f(p) }
func (f ioFunc) Write(p []byte) (int, error) { return f(p) }

type identityFunc func([]*age.Stanza) ([]byte, error)

func (f identityFunc) Unwrap(stanzas []*age.Stanza) ([]byte, error) { return f(stanzas) }
