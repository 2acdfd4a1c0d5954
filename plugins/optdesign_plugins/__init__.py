"""The built-in objectives. They use only the public API of optdesign, as any plugin does."""
