package agefile

import (
	"bytes"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"slices"
	"strings"

	"filippo.io/age"
)

// Rewrap copies an age file with the group's stanza moved to the current epoch. The file
// key, the other stanzas and the payload stay as they are. The payload is authenticated
// on its way, with errors as for [Decrypt].
func Rewrap(dst io.Writer, src io.Reader, format Format, g *Group) error {
	var external externalErrors
	return external.explain(encode(external.writer(dst), format, func(dst io.Writer) error {
		oldHeader, payload, err := splitHeader(decode(external.reader(src), format))
		if err != nil {
			return err
		}
		var stanzas []*age.Stanza
		var index int
		fileKey, err := age.DecryptHeader(oldHeader, identityFunc(func(found []*age.Stanza) (fileKey []byte, err error) {
			stanzas = found
			index, fileKey, err = g.open(found)
			return fileKey, external.note(err)
		}))
		if err != nil {
			return err
		}
		current, err := g.Wrap(fileKey)
		if err != nil {
			return external.note(err)
		}
		header, err := marshalHeader(slices.Replace(stanzas, index, index+1, current...), fileKey)
		if err != nil {
			return external.note(err)
		}

		// age reads the new file as it is written, which checks the new header too.
		copied := io.TeeReader(io.MultiReader(bytes.NewReader(header), payload), dst)
		plaintext, err := age.Decrypt(copied, age.NewInjectedFileKeyIdentity(fileKey))
		if err == nil {
			_, err = io.Copy(io.Discard, plaintext)
		}
		return err
	}))
}

// splitHeader relies on a header having one encoding, and so one length.
func splitHeader(src io.Reader) (header []byte, payload io.Reader, err error) {
	var read bytes.Buffer
	if header, err = age.ExtractHeader(io.TeeReader(src, &read)); err != nil {
		return nil, nil, err
	}
	read.Next(len(header))
	return header, io.MultiReader(&read, src), nil
}

// marshalHeader follows age-encryption.org/v1. age has no call that writes a header for a
// given file key.
func marshalHeader(stanzas []*age.Stanza, fileKey []byte) ([]byte, error) {
	const columns = 64
	var b bytes.Buffer
	b.WriteString(versionPrefix + "v1\n")
	for _, s := range stanzas {
		b.WriteString(strings.Join(append([]string{"->", s.Type}, s.Args...), " ") + "\n")
		body := base64.RawStdEncoding.EncodeToString(s.Body)
		for ; len(body) >= columns; body = body[columns:] {
			b.WriteString(body[:columns] + "\n")
		}
		b.WriteString(body + "\n") // a short line, even an empty one, ends the body
	}
	b.WriteString("---")
	key, err := hkdf.Key(sha256.New, fileKey, nil, "header", sha256.Size)
	if err != nil {
		return nil, err
	}
	mac := hmac.New(sha256.New, key)
	mac.Write(b.Bytes())
	b.WriteString(" " + base64.RawStdEncoding.EncodeToString(mac.Sum(nil)) + "\n")
	return b.Bytes(), nil
}
