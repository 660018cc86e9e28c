# What `normalise` needs. Stored entries depend on these lists, so a new name belongs in capitals.yaml.

# They keep their capital.
capitonyms: |
  apple august bill catholic chad chile china conservative cologne democratic earth excel go guinea
  java jersey labor labour liberal march mark may mercury mobile nice notion oracle polish reading
  republican rust shell slack swift target teams turkey visa windows word zoom amazon jaguar puma steam
  mosaic lent

# They lose it, even in a text about code.
languages: |
  java javascript typescript python kotlin scala ruby haskell

# Any other word of one or two letters may be a symbol, and keeps it.
short_words: |
  is in at as of to do my on an or by it me we if
