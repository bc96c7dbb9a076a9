"""What `import vied` offers. Import it from `vied`, not from here."""
