# `make test` runs this, in which released.binpb holds the definitions of the last release:
#   buf breaking protos --against protos/released.binpb
version: v2
breaking:
  # The strictest set. Names count as well as numbers: they are JSON keys and tables' columns.
  use: [FILE]
  # The release set neither option. Remove these two once released.binpb has them.
  except: [FILE_SAME_GO_PACKAGE, FILE_SAME_JAVA_PACKAGE]
