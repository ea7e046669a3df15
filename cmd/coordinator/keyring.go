package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/disk/keyring"
)

type encryptFlags struct {
	cli.Deployment
	identity          cli.KeyringIdentity
	recipients, files []string
}

func keyringCommand() *cobra.Command {
	var f encryptFlags
	encrypt := &cobra.Command{
		Use:   "encrypt --recipient R...",
		Short: "Encrypt the keyring with age, or change its recipients",
		Long: `Encrypt the keyring with age, or change its recipients.

Afterwards only these recipients can open it, and "serve" needs one's identity as
--keyring-identity. If all their identities are lost, so is the deployment. New secrets
and backups are encrypted too. Before the first start, this makes a deployment start
encrypted.

To change the recipients, give all the new ones, and an identity that opens the keyring.
If it is interrupted, run it again.`,
		Example: `  coordinator keyring encrypt --recipient "$(age-keygen -y keyring.id)" --keyring-identity keyring.id
  coordinator keyring encrypt --recipients-file operators.txt --keyring-identity old.id`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.AddFlags(encrypt.Flags())
	f.identity.AddFlag(encrypt.Flags())
	encrypt.Flags().StringArrayVarP(&f.recipients, "recipient", "r", nil, "an age `RECIPIENT`: age1..., a plugin's, or an SSH public key; repeat it for several")
	encrypt.Flags().StringArrayVarP(&f.files, "recipients-file", "R", nil, "`FILE` with a recipient on each line")
	cmd := &cobra.Command{Use: "keyring", Short: "Encrypt the signing key and the masters on disk"}
	cmd.AddCommand(encrypt)
	return cmd
}

func (f *encryptFlags) parseRecipients() (all keyring.Recipients, err error) {
	for i, given := range f.recipients {
		recipient, err := keyring.ParseRecipient(given)
		if err != nil {
			return nil, cli.Usagef("--recipient number %d: %w", i+1, err)
		}
		all = append(all, recipient)
	}
	for _, path := range f.files {
		listed, err := keyring.ReadRecipients(path)
		if err != nil {
			return nil, err
		}
		all = append(all, listed...)
	}
	if len(all) == 0 {
		return nil, cli.Usagef("give at least one --recipient; age-keygen makes one")
	}
	return all, nil
}

func (f *encryptFlags) run(cmd *cobra.Command) error {
	recipients, err := f.parseRecipients()
	if err != nil {
		return err
	}
	ring, err := f.identity.Keyring(f.Dir())
	if err != nil {
		return err
	}
	if err := f.MakeDir(); err != nil {
		return err
	}
	result, err := ring.Encrypt(recipients)
	if err != nil {
		return err
	}
	out, place, to := cmd.OutOrStdout(), text.Printable(ring.String()), text.Count(len(recipients), "recipient")
	if result.Secrets == 0 {
		fmt.Fprintf(out, "There is no keyring in %s yet. The first start will encrypt it to %s.\n", place, to)
	} else {
		fmt.Fprintf(out, "Encrypted %s in %s to %s.\n", text.Count(result.Secrets, "secret"), place, to)
		cmd.PrintErrln("Earlier backups, and standbys' keyrings, are as they were.")
	}
	if !result.Opens {
		cmd.PrintErrln("No identity of these recipients was tried. Every coordinator on this keyring needs one as --keyring-identity.")
	}
	for _, path := range result.Strays {
		cmd.PrintErrf("warning: %s is not part of the keyring, and was not encrypted; delete it if it is a copy of a secret\n", text.Printable(path))
	}
	return nil
}
