# English prepositions that may stand for one another.

# "In", "on" and "at" may not: a job at Facebook is no job on Facebook.
alike: |
  about regarding concerning, on upon, with using, via through, among amongst, of of-the, via using

alike_in_narratives: |
  in on at of, of for, of about, on about, on regarding, on onto, in inside, in during, via by, by through,
  by using, of among, in among, in using, on through, on using, to into, through using
