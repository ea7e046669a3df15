package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/trust"
)

type signingFlags struct {
	conn     cli.Connection
	identity cli.KeyringIdentity
}

func signingKeyCommand() *cobra.Command {
	var f signingFlags
	cmd := &cobra.Command{
		Use:   "signing-key",
		Short: "Replace the signing key while serving",
		Long: `Replace the signing key while serving.

Run "add", and copy the key's file to each standby and coordinator.pub to each client.
Then run "install ID", run "retire" for each coordinator, and hand out coordinator.pub again.
Sealed data and the log stay good. "keygrove status" lists the keys.`,
	}
	f.conn.AddFlags(cmd.PersistentFlags())
	f.identity.AddFlag(cmd.PersistentFlags())
	cmd.AddCommand(&cobra.Command{
		Use:   "add",
		Short: "Put a new key in the keyring and in coordinator.pub, and print its id",
		RunE:  f.add,
	}, &cobra.Command{
		Use:   "install ID",
		Short: "Make a key the one that signs",
		Long: `Make a key the one that signs.

From then on, a client works only if its trust file lists that key. Go programs must
also read the file with trust.LoadSet. There is no going back to an earlier key.`,
		Args: oneArgument("ID"),
		RunE: f.install,
	}, &cobra.Command{
		Use:   "retire [ID...]",
		Short: "End trust in keys; without an ID, in all that were replaced",
		Long: `End trust in keys; without an ID, in all that were replaced.

This changes one keyring and its coordinator.pub, so run it for each coordinator.
A client trusts a retired key until it gets that file.`,
		Args: cobra.ArbitraryArgs,
		RunE: f.retire,
	})
	return cmd
}

func (f *signingFlags) trustFile() string { return text.Printable(datadir.Dir(f.conn.Dir()).Trust()) }

func (f *signingFlags) add(cmd *cobra.Command, _ []string) error {
	ring, err := f.identity.Keyring(f.conn.Dir())
	if err != nil {
		return err
	}
	id, err := admin.AddKey(datadir.Dir(f.conn.Dir()), ring)
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), id)
	fmt.Fprintf(cmd.ErrOrStderr(), "Copy %s to every standby's keyring, and %s to every client. Then run: coordinator signing-key install %s\n",
		text.Printable(ring.SigningKeyFile(id)), f.trustFile(), id)
	return nil
}

func (f *signingFlags) install(cmd *cobra.Command, args []string) error {
	ids, err := signingKeyIDs(args)
	if err != nil {
		return err
	}
	return asAdmin(cmd.Context(), &f.conn, func(ctx context.Context, client admin.Client) error {
		keys, err := f.conn.Trust()
		if err != nil {
			return err
		}
		// The answer will be signed by the new key.
		if !slices.ContainsFunc(keys.Entries(), func(e trust.Entry) bool { return e.Key.ID() == ids[0] }) {
			return fmt.Errorf("%s lacks signing key %s; check the id, and use the coordinator.pub that `signing-key add` wrote", f.conn.TrustFile(), ids[0])
		}
		if _, err := client.InstallKey(ctx, ids[0]); err != nil {
			return fmt.Errorf("install signing key %s: %w", ids[0], err)
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Installed signing key %s. Clients trust the one before until you run: coordinator signing-key retire\n", ids[0])
		return nil
	})
}

func (f *signingFlags) retire(cmd *cobra.Command, args []string) error {
	ids, err := signingKeyIDs(args)
	if err != nil {
		return err
	}
	ring, err := f.identity.Keyring(f.conn.Dir())
	if err != nil {
		return err
	}
	return asAdmin(cmd.Context(), &f.conn, func(ctx context.Context, client admin.Client) error {
		retired, err := client.RetireKeys(ctx, datadir.Dir(f.conn.Dir()), ring, ids...)
		if err != nil {
			return err
		}
		for _, id := range retired {
			fmt.Fprintf(cmd.OutOrStdout(), "Retired signing key %s.\n", id)
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Run this for every standby too. Then copy %s to every client, and make a backup.\n", f.trustFile())
		return nil
	})
}

var signingKeyID = regexp.MustCompile(`^[0-9a-f]{16}$`)

func signingKeyIDs(args []string) (ids []trust.ID, err error) {
	for _, arg := range args {
		if !signingKeyID.MatchString(arg) {
			return nil, cli.Usagef("%q is not a signing key's id, which is 16 hexadecimal digits as `keygrove status` shows them", arg)
		}
		ids = append(ids, trust.ID(arg))
	}
	return ids, nil
}
