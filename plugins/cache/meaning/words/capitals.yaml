# Where a capital letter matters.

# These are names however they are typed, as are the tools, systems and products of names.yaml.
only_names: |
  monday tuesday wednesday thursday friday saturday sunday january february july september october november
  december christmas africa america asia europe argentina australia austria bangladesh belgium brazil
  britain canada denmark egypt england finland france germany greece india indonesia iran iraq ireland
  israel italy korea mexico netherlands nigeria norway pakistan peru philippines poland portugal russia
  scotland singapore spain sweden switzerland thailand ukraine vietnam california texas florida london paris
  tokyo rome madrid moscow beijing delhi mumbai bangalore chennai hyderabad pune dubai sydney toronto
  chicago york english spanish german italian chinese japanese russian korean hindi arabic indian indians
  american americans european british canadian muslim muslims islam christianity hindu internet faq vat ai
  uk usa eu mba gre gmat ielts toefl upsc iit jee dna seo ceo atm

# These are one thing with a capital and another without, so a text in lower case may mean either.
names_and_words: |
  acid act aids alien amazon cap get led mass path pin post put rest sad sat soap who anchor apache apple arsenal avatar bath beats bell bill blackberry boots brave buffalo bull
  bulls bush cardinals cars cat caterpillar champagne chase chrome civic coach cobra cold continental
  corona cream crest crocs dash dawn delta discord discover dodge dove drake dune eagles echo edge element
  escape explorer express fiesta fire flash flask focus ford fox friends frontier frozen gap ghost giants
  golf guess halo heat hope indeed jaws jazz jets job journey kindle king kings kiss lost lotus lynx mac
  madonna magic marvel matrix meta mini mint monopoly mustang nest nirvana oasis office opera orange
  outlook paint pandas patriots phoenix pilot pink pixel police polish polo pope prime prince pride queen ram
  ranger raspberry react ring rose ruby rush safari scratch seal sharks signal sky spark spirit sprint
  sprite square sting stripe subway suits sun surface switch telegram thunder tide tiger times titanic
  twilight united unity up vans vault venom wave wicked wolves yahoo вера надежда роман любовь роза лев орел
  орёл мир земля победа ока лада нива магнит лента пятерочка пятёрочка яблоко

# In capitals these are acronyms, so the same letters in lower case may mean either.
acronyms_and_words: |
  add aim arc arm art bar bat bid can car cast cop core cost dart era fast fat gas hat ice imp lamp
  map mad mast mean mod nap net nice opt pad pan pat pet pie pop pots rag raid rap rat rice rip
  salt sap sea sip smart snap solid spa spin star stem swat swift tan tap tar tip top ups war wasp

# These are programs beside one of `about_programs`, and may be common words elsewhere.
tools_and_words: |
  excel flask go java mac pandas react ruby rust swift windows word

about_programs: |
  array arrays bytes cell class code column columns command compile csv dataframe date dict dictionary error
  file files folder formula function hashmap http int integer json list loop map object parse port process
  program request row rows screenshot script slice string strings struct thread variable vector version

# A name before one of these only says which one is meant: "the Pro plan".
kinds: |
  account app card edition pay plan request subscription tier version

# After one of these, every capital counts.
before_identifiers: |
  import 变量 命名为 文件名 目录 文件夹 字段 类名 函数名 用户名 密码是 переменная переменную папка папку класс
