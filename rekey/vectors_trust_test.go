package rekey_test

import (
	"crypto/ed25519"
	"fmt"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/trust"
)

func (c *craft) addTrustFiles() {
	signers := []*signed.Signer{c.log.Signer}
	var private ed25519.PrivateKey
	for i := range 2 {
		seed := arbitrary("signing key", i)
		private = ed25519.NewKeyFromSeed(seed[:])
		signers = append(signers, c.log.Signer.Signer(private))
	}
	listed := func(key int) string { return string(signers[key].Public.PEM()) }
	retired := func(key int) string {
		return string(trust.NewSet(trust.Entry{Key: signers[key].Public, LastCommit: 12}).PEM())
	}
	head := headAt(keyAt(9).Position)
	good := func(comment, file string, trusted ...int) {
		f := vectors.TrustFile{Comment: comment, File: file, Result: vectors.OK, Deployment: c.file.Deployment}
		for key, s := range signers {
			want := vectors.Outcome{Result: vectors.Invalid}
			if slices.Contains(trusted, key) {
				want = vectors.Outcome{Result: vectors.OK, Head: headVectorOf(head)}
			}
			f.Heads = append(f.Heads, vector(fmt.Sprint("signed with key ", key), vectors.Hex(s.Sign(signed.Head, nil, head.Encode())), want))
		}
		asFirst := signed.NewSigner(private, events.DefaultNamespace).Sign(signed.Head, nil, head.Encode())
		f.Heads = append(f.Heads, bad("signed with key 2, for a deployment that starts with it", vectors.Invalid, vectors.Hex(asFirst)))
		c.file.TrustFiles = append(c.file.TrustFiles, f)
	}
	wrong := func(comment, file string) {
		c.file.TrustFiles = append(c.file.TrustFiles, vectors.TrustFile{Comment: comment, File: file, Result: vectors.Invalid})
	}
	good("key 0 alone", listed(0), 0)
	good("three keys", listed(0)+listed(1)+listed(2), 0, 1, 2)
	good("the first key is retired", retired(0)+listed(2), 2)
	good("a later key is retired", listed(0)+retired(1)+listed(2), 0, 2)
	good("a key that is listed, and then retired", listed(0)+retired(0)+listed(1), 1)
	good("a key that is retired, and then listed", retired(0)+listed(1)+listed(0), 1)
	good("a block of another type", listed(0)+strings.ReplaceAll(listed(1), "PUBLIC KEY", "CERTIFICATE")+listed(2), 0, 2)
	wrong("no key", "")
	wrong("a damaged first key", strings.Replace(listed(0), "MCow", "MC!w", 1)+listed(1))
	wrong("a damaged retirement", listed(0)+listed(1)+strings.Replace(retired(1), "MCow", "MC!w", 1))
}
